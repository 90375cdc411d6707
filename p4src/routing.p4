#include "headers.p4"

// At the ingress switch: finds the destination's owner and gives the packet its whole path.
control Routing(inout metadata_t meta, in standard_metadata_t std) {
    host_t destination = 0;
    rank_t destination_rank = 0;
    bit<8> member = 0;

    action to_host(host_t host, rank_t exit_rank) {
        destination = host;
        destination_rank = exit_rank;
    }

    table destinations {
        key = { VERSION_KEY ADDRESS_KEYS(dst) }
        actions = { to_host; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    bit<16> group_size = 1;

    action spread(bit<16> members) { group_size = members; }

    table path_groups {
        key = {
            VERSION_KEY
            std.ingress_port: exact @name("port");
            destination:      exact @name("host");
        }
        actions = { spread; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 16384;
    }

    action take_path(format_t format, labels_t labels, bit<8> hops, port_t exit_port) {
        meta.format = format;
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = exit_port;
        meta.exit_rank = destination_rank;
        meta.on_path = 1;
    }

    table paths {
        key = {
            VERSION_KEY
            std.ingress_port: exact @name("port");
            destination:      exact @name("host");
            member:           exact @name("member");
        }
        actions = { take_path; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 65536;
    }

    host_t sender = 0;

    action take_default_path(host_t host, format_t format, bit<8> hops) {
        sender = host;
        meta.format = format;
        meta.hops_left = hops;
        meta.exit_port = CPU_PORT;
    }

    // With demands there are no paths by destination; packets start out for the controller.
    table default_paths {
        key = { VERSION_KEY std.ingress_port: exact @name("port"); }
        actions = { take_default_path; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }

    apply {
        bool owned = false;
        if (destinations.apply().hit) {
            owned = true;
        }
        if (default_paths.apply().hit) {
            if (!owned || destination != sender) {
                meta.on_path = 1;
            }
        } else if (owned) {
            if (path_groups.apply().hit) {
                // Only a first fragment shows its ports; hashing them would part it from the rest.
                bit<32> ports = 0;
                if (meta.more_fragments == 0) {
                    ports = meta.sport ++ meta.dport;
                }
                if (meta.ipv6 == 0) {
                    hash(member, HashAlgorithm.crc32, 8w0,
                         { meta.src, meta.dst, meta.protocol, ports }, group_size);
                } else {
                    hash(member, HashAlgorithm.crc32, 8w0,
                         { meta.src6, meta.dst6, meta.protocol, ports }, group_size);
                }
            }
            paths.apply();
        }
    }
}
