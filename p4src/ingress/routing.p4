#include "../tables.p4"

struct destination_t {
    bool         owned;
    host_t       host;
    host_class_t host_class;
    port_t       port;
    rank_t       egress_rank;
}

// At the ingress switch: finds the destination's owner.
control Destinations(in metadata_t meta, inout destination_t destination) {
    action to_host(host_t host, host_class_t host_class, port_t exit_port, rank_t egress_rank) {
        destination = { true, host, host_class, exit_port, egress_rank };
    }

    PREFIX_TABLES(destinations, dst, to_host, 32768, 8192)

    apply { APPLY_BY_FAMILY(destinations) }
}

// Gives the packet its whole path. Paths run between classes of hosts, so a host costs its
// addresses and nothing more.
control Routing(inout metadata_t meta, in standard_metadata_t std, in destination_t destination) {
    host_class_t destination_class = destination.host_class;
    bit<16>      group_size = 1;
    bit<8>       member = 0;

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
        meta.exit_port = destination.port;
        meta.egress_rank = destination.egress_rank;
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
        bool to_itself = destination.owned && destination.host == meta.sender;
        if (!to_itself && default_paths.apply().miss && destination.owned) {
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
