#include "headers.p4"

// The inline header is the two Ethernet addresses, which are idle between switches:
//   dst: reserved(22) rank(21) hops_left[5:1]
//   src: hops_left[0] exit_port(9) pointer(6) labels(32)

control ReadPath(in headers_t hdr, inout metadata_t meta) {
    apply {
        meta.on_path = 1;
        if (hdr.tunnel.isValid()) {
            meta.format = hdr.tunnel.format;
            meta.rank = hdr.tunnel.rank;
            meta.hops_left = hdr.tunnel.hops_left;
            meta.exit_port = hdr.tunnel.exit_port;
            meta.pointer = hdr.tunnel.pointer;
            if (hdr.labels_32.isValid()) {
                meta.labels = (labels_t) hdr.labels_32.bits << 216;
            } else if (hdr.labels_64.isValid()) {
                meta.labels = (labels_t) hdr.labels_64.bits << 184;
            } else if (hdr.labels_128.isValid()) {
                meta.labels = (labels_t) hdr.labels_128.bits << 120;
            } else {
                meta.labels = hdr.labels_248.bits;
            }
        } else {
            meta.rank = hdr.ethernet.dst[25:5];
            meta.hops_left = (bit<8>) (hdr.ethernet.dst[4:0] ++ hdr.ethernet.src[47:47]);
            meta.exit_port = hdr.ethernet.src[46:38];
            meta.pointer = (bit<8>) hdr.ethernet.src[37:32];
            meta.labels = (labels_t) hdr.ethernet.src[31:0] << 216;
        }
    }
}

control WritePath(inout headers_t hdr, in metadata_t meta) {
    apply {
        if (meta.format == HEADER_INLINE) {
            hdr.ethernet.dst = 22w0 ++ meta.rank ++ meta.hops_left[5:1];
            hdr.ethernet.src = meta.hops_left[0:0] ++ meta.exit_port ++ meta.pointer[5:0]
                               ++ meta.labels[247:216];
        } else {
            hdr.ethernet.ether_type = ETHERTYPE_TUNNEL;
            hdr.tunnel = { meta.format, 0, meta.exit_port, meta.hops_left, meta.pointer, meta.rank };
            if (meta.format == HEADER_TUNNEL_32) {
                hdr.labels_32 = { meta.labels[247:216] };
            } else if (meta.format == HEADER_TUNNEL_64) {
                hdr.labels_64 = { meta.labels[247:184] };
            } else if (meta.format == HEADER_TUNNEL_128) {
                hdr.labels_128 = { meta.labels[247:120] };
            } else {
                hdr.labels_248 = { meta.labels };
            }
        }
    }
}
