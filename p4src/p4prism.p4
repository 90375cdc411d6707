// One switch of a network that acts as a single router with one large policy.
// BMv2 sets memory aside for a table's whole size, so sizes are ample but not huge.
#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "parser.p4"
#include "checksum.p4"
#include "entrance.p4"
#include "gateway.p4"
#include "admission.p4"
#include "routing.p4"
#include "path_header.p4"
#include "owners.p4"
#include "services.p4"
#include "steering.p4"
#include "acl.p4"
#include "forwarding.p4"
#include "copies.p4"
#include "changes.p4"
#include "delivery.p4"

control PrismIngress(inout headers_t hdr, inout metadata_t meta,
                     inout standard_metadata_t std) {
    apply {
        mark_to_drop(std);
        bool accepted;
        Entrance.apply(hdr, meta, std, accepted);
        if (accepted && meta.from_host == 1) {
            bool answered;
            Gateway.apply(hdr, meta, std, answered);
            if (!answered) {
                bool admitted;
                Admission.apply(hdr, meta, std, admitted);
                if (admitted) {
                    Routing.apply(meta, std);
                }
            }
        } else if (accepted) {
            meta.on_path = 1;
        }
        if (meta.on_path == 1 && meta.is_copy == 0) {
            if (!hdr.packet_out.isValid()) {
                Owners.apply(meta);
                Services.apply(meta);
            }
            if (meta.exit_port == CPU_PORT) {
                Steering.apply(meta);
            }
            if (meta.on_path == 1) {
                Acl.apply(hdr, meta);
            }
        }
        if (meta.on_path == 1) {
            Forwarding.apply(meta, std);
        }
    }
}

control PrismEgress(inout headers_t hdr, inout metadata_t meta,
                    inout standard_metadata_t std) {
    apply {
        if (std.instance_type != 0) {
            Copies.apply(meta, std);
        }
        if (meta.leaving == 1) {
            if (std.egress_port != CPU_PORT) {
                Changes.apply(hdr, meta, std);
            }
            Delivery.apply(hdr, meta, std);
        } else if (meta.on_path == 1) {
            WritePath.apply(hdr, meta);
        }
    }
}

V1Switch(PacketParser(), VerifyIPv4(), PrismIngress(), PrismEgress(), UpdateIPv4(),
         PacketDeparser()) main;
