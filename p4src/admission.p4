#include "headers.p4"

// Lets in a host's packet only if it is sound and the host owns its source address.
control Admission(in headers_t hdr, in metadata_t meta, in standard_metadata_t std,
                  out bool admitted) {
    action owned_by(port_t port) { admitted = port == std.ingress_port; }

    // A more specific prefix, inside a local one, that belongs to a host elsewhere.
    action owned_elsewhere() { }

    table sources {
        key = { hdr.ipv4.src: lpm @name("address"); }
        actions = { owned_by; owned_elsewhere; }
        const default_action = owned_elsewhere();
        size = 16384;
    }

    apply {
        admitted = false;
        // Ethernet padding can stand in for a missing transport header, so go by the IP length.
        bit<16> transport_bytes = meta.transport_bytes;
        if (hdr.tcp.isValid() && hdr.tcp.data_offset > 5) {
            transport_bytes = (bit<16>) hdr.tcp.data_offset << 2;
        }
        bit<16> header_bytes = ((bit<16>) hdr.ipv4.ihl << 2) + transport_bytes;
        if (!hdr.tunnel.isValid()
                && std.checksum_error == 0
                && hdr.ipv4.ttl > 1
                && hdr.ipv4.total_length >= header_bytes
                && (bit<32>) hdr.ipv4.total_length + 14 <= std.packet_length) {
            sources.apply();
        }
    }
}
