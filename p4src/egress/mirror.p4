#include "../tables.p4"

// Gives a mirror's copy the rest of its path. The clone session has chosen its first hop.
control Mirror(inout metadata_t meta, inout standard_metadata_t std) {
    action send_copy(format_t format, labels_t labels, bit<8> hops, port_t exit_port,
                     rewrite_t rewrite, bit<1> leaving) {
        meta.format = format;
        meta.labels = labels;
        meta.hops_left = hops;
        meta.exit_port = exit_port;
        meta.rewrite = rewrite;
        meta.leaving = leaving;
        meta.is_copy = 1;
        meta.on_path = 1;
    }

    action drop_copy() { mark_to_drop(std); }

    table copies {
        key = {
            EXACT_VERSION
            meta.copies:    exact @name("copies");
            std.egress_rid: exact @name("copy");
        }
        actions = { send_copy; @defaultonly drop_copy; }
        const default_action = drop_copy();
        size = BOTH_COPIES(4096);
    }

    apply { copies.apply(); }
}
