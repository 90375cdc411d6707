#include "headers.p4"

#define IPV4_CHECKSUM_FIELDS {                                                        \
    hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.dscp, hdr.ipv4.ecn, hdr.ipv4.total_length, \
    hdr.ipv4.identification, hdr.ipv4.flags, hdr.ipv4.more_fragments,                 \
    hdr.ipv4.fragment_offset, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src,          \
    hdr.ipv4.dst, hdr.ipv4_options.options }

control VerifyIPv4(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4_options.isValid(), IPV4_CHECKSUM_FIELDS, hdr.ipv4.checksum,
                        HashAlgorithm.csum16);
    }
}

control UpdateIPv4(inout headers_t hdr, inout metadata_t meta) {
    apply {
        // The IP header changes only where the packet leaves the network.
        update_checksum(meta.leaving == 1 && hdr.ipv4.isValid(), IPV4_CHECKSUM_FIELDS,
                        hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}
