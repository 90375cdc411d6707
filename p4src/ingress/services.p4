#include "../tables.p4"

// A meter is named by 16 bits: 1, whether it is in bytes, and its cell.
#define POLICE(high)                                                                 \
    if (policers[high:high] == 1) {                                                  \
        bit<32> cell = (bit<32>) policers[high - 2:high - 15];                       \
        if (policers[high - 1:high - 1] == 1) {                                      \
            byte_meters.execute_meter(cell, colour);                                 \
        } else {                                                                     \
            packet_meters.execute_meter(cell, colour);                               \
        }                                                                            \
        if (colour == METER_RED) {                                                   \
            meta.policed = 1;                                                        \
        }                                                                            \
    }

// These let an entry take a slice of the traffic, or one visit of several.
#define SLICE_KEYS                               \
    meta.sender:    ternary @name("sender");     \
    meta.receiver:  ternary @name("receiver");   \
    meta.from_host: ternary @name("first");      \
    meta.hops_left: ternary @name("hops_left");

// One entry holds the actions of all this switch's services that match a packet.
control Services(inout metadata_t meta) {
    bit<296> offer = 0;  // the arguments of `apply_services`, in order
    bit<296> best = 0;
    bit<48>  counted = 0;

    // `priority` is the entry's own, so that the best hit of all the tables can be kept.
    action apply_services(bit<32> priority, bit<48> counter_id, bit<128> meters, bit<16> session,
                          bit<48> copies, mark_t mark, rewrite_t rewrite) {
        offer = priority ++ counter_id ++ meters ++ session ++ copies ++ mark ++ rewrite;
    }

    CODED_TABLES(services, apply_services, 8192)
    RAW_TABLES(services, SLICE_KEYS, apply_services, 32768, 8192)
    WIDE_TABLE(services, SLICE_KEYS, apply_services, 2048)

    direct_counter(CounterType.packets_and_bytes) service_counter;

    action count_services() { service_counter.count(); }

    // A counter id stands for a set of services.
    table counted_services {
        key = {
            EXACT_VERSION
            counted:         exact @name("counter_id");
            meta.arrived_as: exact @name("format");
        }
        ACTIONS(count_services)
        counters = service_counter;
        size = BOTH_COPIES(16384);
    }

    meter(4096, MeterType.bytes) byte_meters;
    meter(4096, MeterType.packets) packet_meters;

    apply {
        FIND_BEST(services)
        if (best != 0) {
            counted = best[263:216];
            bit<128>  policers = best[215:88];
            bit<16>   mirror_session = best[87:72];
            meta.copies = best[71:24];
            mark_t    new_mark = best[23:17];
            rewrite_t new_rewrite = best[16:0];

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
