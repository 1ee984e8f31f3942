/* One received frame as a compact record, which docs/radio-logs.md defines. */

#ifndef UWB_RECORD_H
#define UWB_RECORD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Characters in a record of so many taps, with its line feed. */
#define UWB_RECORD_SIZE(taps) (41 + 4 * (size_t)(taps))

/* The value is the bytes in a tap's real or imaginary part. */
enum uwb_chip { UWB_CHIP_DW1000 = 2, UWB_CHIP_DW3000 = 3 };

struct uwb_record {
    uint32_t uptime_ms;  /* Since the board started, within 0.5 s of the reception. */
    uint64_t sender;     /* The frame's source address. */
    uint8_t sequence;    /* The frame's sequence number. */
    uint64_t timestamp;  /* The adjusted 40-bit RX time; 0 if no leading edge was found. */
    uint16_t first_path; /* The first-path register as it is, in 1/64 tap. */
    uint16_t start;      /* Accumulator index of the first tap; under 1024. */
    uint16_t count;      /* Taps; under 1024. */
    enum uwb_chip chip;
    const uint8_t *taps; /* As read from the accumulator, after its dummy byte. */
};

/* Writes UWB_RECORD_SIZE(record->count) characters, with no NUL after them, and returns that
 * number. Returns 0 and writes nothing if they do not fit in `size`, or a field is out of range. */
size_t uwb_record_write(char *out, size_t size, const struct uwb_record *record);

#ifdef __cplusplus
}
#endif

#endif
