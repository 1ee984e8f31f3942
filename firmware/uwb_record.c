/* C99 with no allocation, floating point or state, for either byte order. */

#include "uwb_record.h"

#define VERSION 1
#define PART_BITS 12
#define LARGEST_PART ((1 << (PART_BITS - 1)) - 1)
#define INDEX_BITS 10

/* Turns bits into base64 digits, and keeps the CRC-32 of the bytes that they make up. */
struct encoder {
    char *out;
    uint32_t crc;
    uint32_t recent; /* The latest bits; the newest is the lowest. */
    unsigned count;  /* Of all bits so far, modulo 24. */
};

static void put_byte_in_crc(struct encoder *encoder, uint8_t byte)
{
    encoder->crc ^= byte;
    for (int bit = 0; bit < 8; bit++) {
        encoder->crc = (encoder->crc >> 1) ^ (encoder->crc & 1 ? UINT32_C(0xEDB88320) : 0);
    }
}

/* Appends the low `bits` of the value, highest first. `bits` is even, and at most 32. */
static void put(struct encoder *encoder, uint32_t value, unsigned bits)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    while (bits) {
        bits -= 2;
        encoder->recent = encoder->recent << 2 | (value >> bits & 3);
        encoder->count = (encoder->count + 2) % 24;
        if (encoder->count % 6 == 0) {
            *encoder->out++ = digits[encoder->recent & 63];
        }
        if (encoder->count % 8 == 0) {
            put_byte_in_crc(encoder, (uint8_t)encoder->recent);
        }
    }
}

/* The accumulator holds real and imaginary parts in turn, signed and little-endian. */
static int32_t part(const struct uwb_record *record, size_t index)
{
    const uint8_t *bytes = record->taps + index * (size_t)record->chip;
    int32_t value = bytes[0] | (int32_t)bytes[1] << 8, sign = INT32_C(0x8000);
    if (record->chip == UWB_CHIP_DW3000) {
        value |= (int32_t)bytes[2] << 16;
        sign <<= 8;
    }
    return (value ^ sign) - sign;
}

/* The size of value / 2^shift, rounded; cutting off would bias every tap. */
static uint32_t scaled_size(int32_t value, unsigned shift)
{
    return ((uint32_t)(value < 0 ? -value : value) + (UINT32_C(1) << shift >> 1)) >> shift;
}

size_t uwb_record_write(char *out, size_t size, const struct uwb_record *record)
{
    const size_t parts = 2 * (size_t)record->count;
    struct encoder encoder = {out, UINT32_C(0xFFFFFFFF), 0, 0};
    unsigned shift = 0;

    /* With no first path the start is nonsense, but the record lets the host say so. */
    if (size < UWB_RECORD_SIZE(record->count) || record->count >> INDEX_BITS ||
        (record->start >> INDEX_BITS && record->first_path) ||
        (record->chip != UWB_CHIP_DW1000 && record->chip != UWB_CHIP_DW3000)) {
        return 0;
    }
    for (size_t index = 0; index < parts; index++) {
        while (scaled_size(part(record, index), shift) > LARGEST_PART) {
            shift++;
        }
    }

    for (const char *mark = "$UWB"; *mark; mark++) {
        *encoder.out++ = *mark;
    }
    put(&encoder, VERSION, 8);
    put(&encoder, record->uptime_ms, 24);
    put(&encoder, (uint32_t)(record->sender >> 32), 32);
    put(&encoder, (uint32_t)record->sender, 32);
    put(&encoder, record->sequence, 8);
    put(&encoder, (uint32_t)(record->timestamp >> 32), 8);
    put(&encoder, (uint32_t)record->timestamp, 32);
    put(&encoder, record->first_path, 16);
    put(&encoder, record->start, INDEX_BITS);
    put(&encoder, record->count, INDEX_BITS);
    put(&encoder, shift, 4);
    for (size_t index = 0; index < parts; index++) {
        const int32_t value = part(record, index);
        const uint32_t scaled = scaled_size(value, shift);
        put(&encoder, value < 0 ? 0 - scaled : scaled, PART_BITS);
    }
    put(&encoder, ~encoder.crc, 32);
    *encoder.out++ = '\n';
    return (size_t)(encoder.out - out);
}
