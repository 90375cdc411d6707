#include "../tables.p4"

// At the ingress switch: finds the destination's owner and gives the packet its whole path.
// Paths run between classes of hosts, so a host costs its addresses and nothing more.
control Routing(inout metadata_t meta, in standard_metadata_t std) {
    bool         owned = false;
    host_t       receiver = 0;
    host_class_t destination_class = 0;
    port_t       receiver_port = 0;
    rank_t       receiver_rank = 0;

    action to_host(host_t host, host_class_t host_class, port_t exit_port, rank_t egress_rank) {
        owned = true;
        receiver = host;
        destination_class = host_class;
        receiver_port = exit_port;
        receiver_rank = egress_rank;
    }

    PREFIX_TABLES(destinations, dst, to_host, 32768, 8192)

    bit<16> group_size = 1;
    bit<8>  member = 0;

    action spread(bit<16> members) { group_size = members; }

    table path_groups {
        key = {
            EXACT_VERSION
            meta.source_class: exact @name("source_class");
            destination_class: exact @name("destination_class");
        }
        ACTIONS(spread)
        size = BOTH_COPIES(8192);
    }

    action take_path(format_t format, labels_t labels, bit<8> hops) {
        meta.format = format;
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = receiver_port;
        meta.egress_rank = receiver_rank;
        meta.on_path = 1;
    }

    table paths {
        key = {
            EXACT_VERSION
            meta.source_class: exact @name("source_class");
            destination_class: exact @name("destination_class");
            member:            exact @name("member");
        }
        ACTIONS(take_path)
        size = BOTH_COPIES(32768);
    }

    action take_default_path(format_t format, bit<8> hops) {
        meta.format = format;
        meta.hops_left = hops;
        meta.exit_port = CPU_PORT;
        meta.on_path = 1;
    }

    // With demands there are no paths by destination; packets start out for the controller.
    table default_paths {
        key = { EXACT_VERSION std.ingress_port: exact @name("port"); }
        ACTIONS(take_default_path)
        size = BOTH_COPIES(512);
    }

    apply {
        APPLY_BY_FAMILY(destinations)
        bool to_itself = owned && receiver == meta.sender;
        if (!to_itself && default_paths.apply().miss && owned) {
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
