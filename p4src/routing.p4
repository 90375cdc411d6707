#include "headers.p4"

// At the ingress switch: finds the destination's owner and gives the packet its whole path.
control Routing(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std) {
    host_t destination = 0;
    bit<8> member = 0;
    bit<16> flow_sport = 0;
    bit<16> flow_dport = 0;

    action to_host(host_t host) { destination = host; }

    table destinations {
        key = { hdr.ipv4.dst: lpm @name("address"); }
        actions = { to_host; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    action spread(bit<16> members) {
        hash(member, HashAlgorithm.crc32, 8w0,
             { hdr.ipv4.src, hdr.ipv4.dst, hdr.ipv4.protocol, flow_sport, flow_dport }, members);
    }

    table path_groups {
        key = {
            std.ingress_port: exact @name("port");
            destination:      exact @name("host");
        }
        actions = { spread; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 16384;
    }

    action take_path(bit<3> format, labels_t labels, bit<8> hops, port_t exit_port, rank_t rank) {
        meta.format = format;
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = exit_port;
        meta.rank = rank;
        meta.on_path = 1;
    }

    table paths {
        key = {
            std.ingress_port: exact @name("port");
            destination:      exact @name("host");
            member:           exact @name("member");
        }
        actions = { take_path; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 65536;
    }

    host_t sender = 0;

    action take_default_path(host_t host, bit<3> format, bit<8> hops, rank_t rank) {
        sender = host;
        meta.format = format;
        meta.hops_left = hops;
        meta.exit_port = CPU_PORT;
        meta.rank = rank;
    }

    // With demands there are no paths by destination; packets start out for the controller.
    table default_paths {
        key = { std.ingress_port: exact @name("port"); }
        actions = { take_default_path; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    apply {
        // Only a first fragment shows its ports; hashing them would part it from the rest.
        if (hdr.ipv4.more_fragments == 0) {
            flow_sport = meta.sport;
            flow_dport = meta.dport;
        }
        bool owned = false;
        if (destinations.apply().hit) {
            owned = true;
        }
        if (default_paths.apply().hit) {
            if (!owned || destination != sender) {
                meta.on_path = 1;
            }
        } else if (owned) {
            path_groups.apply();
            paths.apply();
        }
    }
}
