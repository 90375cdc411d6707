// Exercises the parts of P4Runtime and v1model that the embedded switch offers to any program:
// counters, meters, packet-in and packet-out, a full table and a changeable default action.
#include <core.p4>
#include <v1model.p4>

const bit<9> CPU_PORT = 510;

@controller_header("packet_in")
header packet_in_h { bit<9> ingress_port; bit<7> padding; }

@controller_header("packet_out")
header packet_out_h { bit<9> egress_port; bit<7> padding; }

header ethernet_h { bit<48> dst; bit<48> src; bit<16> ether_type; }

struct headers_t { packet_out_h packet_out; packet_in_h packet_in; ethernet_h ethernet; }
struct metadata_t { bit<2> entry_colour; bit<2> port_colour; }

parser ProbeParser(packet_in packet, out headers_t hdr, inout metadata_t meta,
                   inout standard_metadata_t std) {
    state start {
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            default:  ethernet;
        }
    }
    state from_controller { packet.extract(hdr.packet_out); transition ethernet; }
    state ethernet { packet.extract(hdr.ethernet); transition accept; }
}

control ProbeIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(4, CounterType.packets_and_bytes) port_counter;
    meter(4, MeterType.bytes) port_meter;
    direct_counter(CounterType.packets_and_bytes) entry_counter;
    direct_meter<bit<2>>(MeterType.packets) entry_meter;

    action forward(bit<9> port) {
        entry_meter.read(meta.entry_colour);
        std.egress_spec = port;
    }

    action punt() {
        entry_meter.read(meta.entry_colour);
        std.egress_spec = CPU_PORT;
        hdr.packet_in = { std.ingress_port, 0 };
    }

    table by_type {
        key = { hdr.ethernet.ether_type: exact @name("ether_type"); }
        actions = { forward; punt; NoAction; }
        counters = entry_counter;
        meters = entry_meter;
        size = 4;
    }

    apply {
        mark_to_drop(std);
        if (hdr.packet_out.isValid()) {
            std.egress_spec = hdr.packet_out.egress_port;
            hdr.packet_out.setInvalid();
        } else {
            port_counter.count((bit<32>) std.ingress_port);
            port_meter.execute_meter((bit<32>) std.ingress_port, meta.port_colour);
            by_type.apply();
            hdr.ethernet.src[7:0] = 2w0 ++ meta.port_colour ++ 2w0 ++ meta.entry_colour;
        }
    }
}

control NoChecksum(inout headers_t hdr, inout metadata_t meta) { apply { } }

control NoEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { }
}

control ProbeDeparser(packet_out packet, in headers_t hdr) { apply { packet.emit(hdr); } }

V1Switch(ProbeParser(), NoChecksum(), ProbeIngress(), NoEgress(), NoChecksum(),
         ProbeDeparser()) main;
