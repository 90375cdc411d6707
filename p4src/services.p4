#include "headers.p4"

const bit<2> RED = 2;

// A meter is named by 16 bits: 1, whether it is in bytes, and its cell.
#define POLICE(high)                                                                 \
    if (policers[high:high] == 1) {                                                  \
        bit<32> cell = (bit<32>) policers[high - 2:high - 15];                       \
        if (policers[high - 1:high - 1] == 1) {                                      \
            byte_meters.execute_meter(cell, colour);                                 \
        } else {                                                                     \
            packet_meters.execute_meter(cell, colour);                               \
        }                                                                            \
        if (colour == RED) {                                                         \
            meta.policed = 1;                                                        \
        }                                                                            \
    }

// One entry holds the actions of all this switch's services that match a packet.
control Services(inout metadata_t meta) {
    bit<48>   counted = 0;
    bit<128>  policers = 0;
    bit<16>   mirror_session = 0;
    mark_t    new_mark = 0;
    rewrite_t new_rewrite = 0;

    action serve(bit<48> tally, bit<128> meters, bit<16> session, bit<48> copies, mark_t mark,
                 rewrite_t rewrite) {
        counted = tally;
        policers = meters;
        mirror_session = session;
        meta.copies = copies;
        new_mark = mark;
        new_rewrite = rewrite;
    }

    // The last four keys let an entry take a slice of the traffic, or one visit of several.
    table services {
        key = {
            VERSION_KEY
            HEADER_KEYS
            meta.sender:    ternary @name("sender");
            meta.receiver:  ternary @name("receiver");
            meta.from_host: ternary @name("first");
            meta.hops_left: ternary @name("hops_left");
        }
        actions = { serve; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 32768;
    }

    direct_counter(CounterType.packets_and_bytes) service_counter;

    action count_services() { service_counter.count(); }

    // A tally stands for a set of services.
    table counted_services {
        key = {
            VERSION_KEY
            counted:         exact @name("tally");
            meta.arrived_as: exact @name("format");
        }
        actions = { count_services; @defaultonly NoAction; }
        const default_action = NoAction();
        counters = service_counter;
        size = 32768;
    }

    meter(4096, MeterType.bytes) byte_meters;
    meter(4096, MeterType.packets) packet_meters;

    apply {
        if (services.apply().hit) {
            counted_services.apply();
            bit<2> colour = 0;
            POLICE(15) POLICE(31) POLICE(47) POLICE(63)
            POLICE(79) POLICE(95) POLICE(111) POLICE(127)
            if (mirror_session != 0) {
                clone_preserving_field_list(CloneType.I2E, (bit<32>) mirror_session,
                                            KEPT_IN_COPIES);
            }
            if (new_mark != 0) {
                meta.mark = new_mark;
            }
            if (new_rewrite != 0) {
                meta.rewrite = new_rewrite;
            }
        }
    }
}
