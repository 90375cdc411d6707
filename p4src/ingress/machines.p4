#include "../tables.p4"

// Both the port's cell and the whole switch's, which is the CPU port's, must let a punt pass.
#define METER_PUNT(port_meter)                                     \
    port_meter.execute_meter((bit<32>) port, colour);              \
    if (colour != METER_RED) {                                     \
        port_meter.execute_meter((bit<32>) CPU_PORT, colour);      \
    }

// For a host with several machines. A packet that is about to leave gets its machine's MAC address,
// or goes to the controller if that has still to be resolved. A machine's claim to an address goes
// to the controller only if the plan has that address resolved on the port that it came by.
control Machines(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    port_t   port = 0;
    bit<32>  address = 0;
    bit<128> address6 = 0;
    bool     is_resolved = false;

    action to_machine(mac_t mac) { meta.machine_mac = mac; }
    action resolve() { is_resolved = true; }

    PORT_PREFIX_TABLES(machines, port, address, address6, to_machine; resolve, 8192, 8192)

    // The controller fills these. They have no version, and no plan has entries in them.
    table neighbours_ipv4 {
        key = { port: exact @name("port"); address: exact @name("address"); }
        ACTIONS(to_machine)
        size = 8192;
    }

    table neighbours_ipv6 {
        key = { port: exact @name("port"); address6: exact @name("address6"); }
        ACTIONS(to_machine)
        size = 8192;
    }

    // Apart, so that a scan from outside does not drown the machines' answers.
    meter(512, MeterType.packets) claim_meter;
    meter(512, MeterType.packets) unresolved_meter;

    apply {
        port = meta.exit_port;
        address = meta.dst;
        address6 = meta.dst6;
        if (meta.is_claim == 1) {
            port = std.ingress_port;
            address = hdr.arp.sender_ip;
        }
        APPLY_BY_FAMILY(machines)
        bit<2> colour = 0;
        if (is_resolved && meta.is_claim == 1) {
            METER_PUNT(claim_meter)
            if (colour != METER_RED) {
                hdr.packet_in = { 0, 0, 0, 0, port, PUNT_CLAIM, 0 };
                std.egress_spec = CPU_PORT;
            }
        } else if (is_resolved) {
            APPLY_BY_FAMILY(neighbours)
            if (meta.machine_mac == 0) {
                METER_PUNT(unresolved_meter)
                meta.is_unresolved = 1;
                std.egress_spec = CPU_PORT;
                if (colour == METER_RED) {
                    mark_to_drop(std);
                }
            }
        }
    }
}
