// One switch of a network that acts as a single router with one large ACL.
// BMv2 sets memory aside for a table's whole size, so sizes are ample but not huge.
#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "parser.p4"
#include "checksum.p4"
#include "gateway.p4"
#include "admission.p4"
#include "routing.p4"
#include "path_header.p4"
#include "steering.p4"
#include "acl.p4"
#include "forwarding.p4"
#include "delivery.p4"

control PrismIngress(inout headers_t hdr, inout metadata_t meta,
                     inout standard_metadata_t std) {
    action host_port() { meta.from_host = 1; }
    action link_port() { }

    // A path header is believed only on a port that leads to another switch.
    table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { host_port; link_port; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    apply {
        mark_to_drop(std);
        if (hdr.packet_out.isValid()) {
            if (std.parser_error == error.NoError && hdr.ipv4.isValid()) {
                meta.leaving = 1;
                std.egress_spec = hdr.packet_out.port;
            }
        } else if (std.parser_error == error.NoError && ports.apply().hit) {
            if (hdr.arp.isValid()) {
                Gateway.apply(hdr, std);
            } else if (hdr.ipv4.isValid()) {
                if (meta.from_host == 1) {
                    bool admitted;
                    Admission.apply(hdr, meta, std, admitted);
                    if (admitted) {
                        Routing.apply(hdr, meta, std);
                    }
                } else {
                    ReadPath.apply(hdr, meta);
                }
            }
        }
        if (meta.on_path == 1 && meta.exit_port == CPU_PORT) {
            Steering.apply(hdr, meta);
        }
        if (meta.on_path == 1) {
            Acl.apply(hdr, meta);
        }
        if (meta.on_path == 1) {
            Forwarding.apply(meta, std);
        }
    }
}

control PrismEgress(inout headers_t hdr, inout metadata_t meta,
                    inout standard_metadata_t std) {
    apply {
        if (meta.leaving == 1) {
            Delivery.apply(hdr, std);
        } else if (meta.on_path == 1) {
            WritePath.apply(hdr, meta);
        }
    }
}

V1Switch(PacketParser(), VerifyIPv4(), PrismIngress(), PrismEgress(), UpdateIPv4(),
         PacketDeparser()) main;
