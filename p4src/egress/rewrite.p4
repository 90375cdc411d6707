#include "../tables.p4"

// At the last switch: carries out the mark and the rewrite that services asked for on the way.
control Rewrite(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    bit<128> old_src = meta.src6 | (bit<128>) meta.src;
    bit<128> new_src = old_src;
    bit<32>  old_ports = meta.sport ++ meta.dport;
    bit<32>  new_ports = old_ports;

    // `ports` holds both, and only the bits in `port_mask` change.
    action rewrite(bit<128> src, bit<128> src_mask, bit<32> ports, bit<32> port_mask) {
        new_src = (old_src & ~src_mask) | src;
        new_ports = (old_ports & ~port_mask) | ports;
    }

    action drop_unknown() { mark_to_drop(std); }

    table rewrites {
        key = { EXACT_VERSION meta.rewrite: exact @name("rewrite"); }
        actions = { rewrite; @defaultonly drop_unknown; }
        const default_action = drop_unknown();
        size = BOTH_COPIES(8192);
    }

    // RFC 1624: take the old words out of the sum, and put the new ones in.
    action adjust(inout bit<16> checksum) {
        hash(checksum, HashAlgorithm.csum16, 16w0,
             { ~checksum, ~old_src, new_src, ~old_ports, new_ports }, 32w65536);
    }

    apply {
        if (meta.mark != 0) {
            if (hdr.ipv4.isValid()) {
                hdr.ipv4.dscp = meta.mark[5:0];
            } else {
                hdr.ipv6.dscp = meta.mark[5:0];
            }
        }
        if (meta.rewrite != 0 && rewrites.apply().hit) {
            if (hdr.ipv4.isValid()) {
                hdr.ipv4.src = new_src[31:0];
            } else {
                hdr.ipv6.src = new_src;
            }
            if (hdr.tcp.isValid()) {
                hdr.tcp.sport = new_ports[31:16];
                hdr.tcp.dport = new_ports[15:0];
                adjust(hdr.tcp.checksum);
            } else if (hdr.udp.isValid()) {
                hdr.udp.sport = new_ports[31:16];
                hdr.udp.dport = new_ports[15:0];
                // 0 means that the sender gave no checksum.
                if (hdr.udp.checksum != 0) {
                    adjust(hdr.udp.checksum);
                    if (hdr.udp.checksum == 0) {
                        hdr.udp.checksum = 0xffff;
                    }
                }
            } else if (hdr.icmp.isValid() && hdr.ipv6.isValid()) {
                adjust(hdr.icmp.checksum);
            }
        }
    }
}
