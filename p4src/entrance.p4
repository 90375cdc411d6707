#include "headers.p4"
#include "path_header.p4"

// Finds where a frame comes from, and which version of the plan is to handle it.
control Entrance(in headers_t hdr, inout metadata_t meta, in standard_metadata_t std,
                 out bool accepted) {
    action host_port() { meta.from_host = 1; }

    table host_ports {
        key = { VERSION_KEY std.ingress_port: exact @name("port"); }
        actions = { host_port; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }

    action link_port() { accepted = hdr.ipv4.isValid() || hdr.ipv6.isValid(); }

    // A path header is believed only on a port that leads to another switch.
    table links {
        key = { VERSION_KEY std.ingress_port: exact @name("port"); }
        actions = { link_port; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1024;
    }

    bit<1> current = 0;
    bit<1> holds_both = 0;

    action run(bit<1> version, bit<1> both) {
        current = version;
        holds_both = both;
    }

    // Its one entry is written last, and vouches that the other tables are whole.
    table epoch {
        key = { std.instance_type: exact @name("instance_type"); }
        actions = { run; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 1;
    }

    apply {
        accepted = false;
        if (std.parser_error == error.NoError && epoch.apply().hit) {
            if (hdr.packet_out.isValid()) {
                meta.version = hdr.packet_out.version;
                meta.mark = hdr.packet_out.mark;
                meta.rewrite = hdr.packet_out.rewrite;
                meta.exit_port = hdr.packet_out.port;
                meta.exit_rank = hdr.packet_out.exit_rank;
                accepted = hdr.ipv4.isValid() || hdr.ipv6.isValid();
            } else {
                meta.version = current;
                if (host_ports.apply().hit) {
                    accepted = !hdr.tunnel.isValid();
                } else {
                    ReadPath.apply(hdr, meta);
                    links.apply();
                }
            }
            if (meta.version != current && holds_both == 0) {
                accepted = false;
            }
        }
    }
}
