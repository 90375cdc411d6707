#include "../tables.p4"

// Sends the controller's probe out of a port, or hands it one that has crossed a link.
// Probes carry no version, and pass a closed switch, a fence and the meter on punts.
control Probes(inout headers_t hdr, inout standard_metadata_t std) {
    bit<8> slot = 0;

    action note() { }

    // Has no effect on packets. The controller keeps, in an entry's metadata, who wrote last and
    // which plan. It is applied only so that p4c keeps it.
    table plan_record {
        key = { slot: exact @name("slot"); }
        ACTIONS(note)
        size = 2;
    }

    apply {
        plan_record.apply();
        std.egress_spec = CPU_PORT;
        if (hdr.packet_out.isValid()) {
            std.egress_spec = hdr.packet_out.port;
            hdr.packet_out.setInvalid();
        }
        if (std.egress_spec == CPU_PORT) {
            hdr.packet_in = { 0, 0, 0, 1, std.ingress_port, 0, 0 };
        }
    }
}
