#include "../tables.p4"

// Lets in a host's packet only if it is sound and the host owns its source address.
control SourceGuard(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std,
                    out bool sound, out bool admitted) {
    // The rank's high bits name the sender's ACL, and its lowest gives that ACL's default.
    action owned_by(port_t port, host_t host, host_class_t host_class, rank_t rank) {
        admitted = port == std.ingress_port;
        meta.sender = host;
        meta.source_class = host_class;
        meta.rank = rank;
    }

    // A more specific prefix, inside a local one, that belongs to a host elsewhere.
    action owned_elsewhere() { }

    PREFIX_TABLES(sources, src, owned_by; owned_elsewhere, 16384, 4096)

    apply {
        admitted = false;
        // Ethernet padding can stand in for a missing transport header, so go by the IP length.
        bit<16> transport_bytes = meta.transport_bytes;
        if (hdr.tcp.isValid() && hdr.tcp.data_offset > 5) {
            transport_bytes = (bit<16>) hdr.tcp.data_offset << 2;
        }
        sound = false;
        if (hdr.ipv4.isValid()) {
            sound = std.checksum_error == 0
                && hdr.ipv4.ttl > 0
                && hdr.ipv4.total_length >= ((bit<16>) hdr.ipv4.ihl << 2) + transport_bytes
                && (bit<32>) hdr.ipv4.total_length + 14 <= std.packet_length;
        } else if (hdr.ipv6.isValid()) {
            sound = hdr.ipv6.hop_limit > 0
                && hdr.ipv6.payload_length >= meta.extension_bytes + transport_bytes
                && (bit<32>) hdr.ipv6.payload_length + 54 <= std.packet_length;
        }
        // A router does not route a frame that was sent to a multicast or broadcast address.
        if (sound && hdr.ethernet.dst[40:40] == 0) {
            APPLY_BY_FAMILY(sources)
        }
    }
}
