// One switch of a network that acts as a single router with one large policy.
// BMv2 sets memory aside for a table's whole size, so sizes are ample but not huge.
#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "parser.p4"
#include "checksum.p4"
#include "path_header.p4"
#include "ingress/port_classification.p4"
#include "ingress/probes.p4"
#include "ingress/host_ingress.p4"
#include "ingress/host_lookup.p4"
#include "ingress/steering.p4"
#include "ingress/classes.p4"
#include "ingress/services.p4"
#include "ingress/acl.p4"
#include "ingress/forwarding.p4"
#include "ingress/machines.p4"
#include "egress/mirror.p4"
#include "egress/rewrite.p4"
#include "egress/delivery.p4"

control PrismIngress(inout headers_t hdr, inout metadata_t meta,
                     inout standard_metadata_t std) {
    apply {
        mark_to_drop(std);
        bool accepted;
        PortClassification.apply(hdr, meta, std, accepted);
        if (meta.is_probe == 1) {
            Probes.apply(hdr, std);
        } else if (accepted && meta.from_host == 1) {
            HostIngress.apply(hdr, meta, std);
        } else if (accepted) {
            meta.on_path = 1;
        }
        if (meta.on_path == 1 && meta.is_copy == 0) {
            HostLookup.apply(meta);
            if (meta.exit_port == CPU_PORT) {
                Steering.apply(meta);
            }
            if (meta.on_path == 1) {
                Classes.apply(meta);
                // The controller's packets have met their services already.
                if (!hdr.packet_out.isValid()) {
                    Services.apply(meta);
                }
                Acl.apply(hdr, meta);
            }
        }
        if (meta.on_path == 1) {
            Forwarding.apply(meta, std);
        }
        bool reaches_host = meta.leaving == 1 && meta.exit_port < CPU_PORT && meta.is_copy == 0;
        if (reaches_host || meta.is_claim == 1) {
            Machines.apply(hdr, meta, std);
        }
    }
}

control PrismEgress(inout headers_t hdr, inout metadata_t meta,
                    inout standard_metadata_t std) {
    // Nothing but probes goes to a neighbour whose tables may be stale.
    table fenced_out {
        key = { std.egress_port: exact @name("port"); }
        ACTIONS(fence)
        size = 512;
    }

    apply {
        if (meta.is_probe == 0 && fenced_out.apply().hit) {
            mark_to_drop(std);
        } else {
            if (std.instance_type != 0) {
                Mirror.apply(meta, std);
            }
            if (meta.leaving == 1) {
                if (std.egress_port != CPU_PORT || meta.is_unresolved == 1) {
                    Rewrite.apply(hdr, meta, std);
                }
                Delivery.apply(hdr, meta, std);
            } else if (meta.on_path == 1) {
                WritePath.apply(hdr, meta);
            }
        }
    }
}

V1Switch(PacketParser(), VerifyIPv4(), PrismIngress(), PrismEgress(), UpdateIPv4(),
         PacketDeparser()) main;
