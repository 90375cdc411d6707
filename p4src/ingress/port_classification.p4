#include "../tables.p4"
#include "../path_header.p4"

// A fence's reason is only for the controller to read back.
@noWarn("unused") action fence(bit<8> reason) { }

// Finds where a frame comes from, and which version of the plan is to handle it.
control PortClassification(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std,
                           out bool accepted) {
    bit<1> current = 0;
    bit<1> holds_both = 0;

    action set_epoch(bit<1> version, bit<1> both) {
        current = version;
        holds_both = both;
    }

    // Its one entry is written last, and vouches that the other tables are whole.
    table epoch {
        key = { std.instance_type: exact @name("instance_type"); }
        ACTIONS(set_epoch)
        size = 1;
    }

    action host_port(mac_t gateway_mac, bit<32> gateway, bit<128> gateway6) {
        meta.from_host = 1;
        meta.gateway_mac = gateway_mac;
        meta.gateway = gateway;
        meta.gateway6 = gateway6;
    }

    table host_ports {
        key = { EXACT_VERSION std.ingress_port: exact @name("port"); }
        ACTIONS(host_port)
        size = BOTH_COPIES(512);
    }

    action link_port() { }

    // A path header, or a probe, is believed only on a port that leads to another switch.
    table links {
        key = { EXACT_VERSION std.ingress_port: exact @name("port"); }
        ACTIONS(link_port)
        size = BOTH_COPIES(512);
    }

    // Nothing but probes is taken from a neighbour whose tables may be stale.
    table fenced_in {
        key = { std.ingress_port: exact @name("port"); }
        ACTIONS(fence)
        size = 512;
    }

    apply {
        accepted = false;
        bool is_open = epoch.apply().hit;
        bool is_ip = hdr.ipv4.isValid() || hdr.ipv6.isValid();
        meta.version = current;
        if (std.parser_error != error.NoError) {
            // Dropped.
        } else if (hdr.packet_out.isValid()) {
            meta.is_probe = hdr.packet_out.probe;
            meta.version = hdr.packet_out.version;
            meta.mark = hdr.packet_out.mark;
            meta.rewrite = hdr.packet_out.rewrite;
            meta.exit_port = hdr.packet_out.port;
            meta.egress_rank = hdr.packet_out.egress_rank;
            accepted = is_ip;
        } else if (host_ports.apply().hit) {
            accepted = !hdr.tunnel.isValid();
        } else {
            if (is_ip) {
                ReadPath.apply(hdr, meta);
            }
            if (links.apply().hit) {
                if (hdr.ethernet.ether_type == ETHERTYPE_PROBE) {
                    meta.is_probe = 1;
                } else if (fenced_in.apply().miss) {
                    accepted = is_ip;
                }
            }
        }
        if (!is_open || (meta.version != current && holds_both == 0)) {
            accepted = false;
        }
    }
}
