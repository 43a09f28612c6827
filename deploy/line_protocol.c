/* Firmware for fadewatch's line protocol, in C99, with no heap, floating point or printf.
 *
 * Copy the first part into your firmware and write uart_put() for your board. The second part
 * stands in for a board, so that the file also runs on a PC:
 *
 *     cc -o line_protocol deploy/line_protocol.c && ./line_protocol
 */
#include <stdint.h>
#include <stdio.h>

/* ---- The protocol ---- */

#define FW_UNKNOWN INT32_MIN /* Leaves a field empty. */

/* All in thousandths. Current is positive when charging. */
struct fw_reading {
    uint64_t time_ms; /* Unix time or uptime; 0 leaves it to the gateway's clock. */
    int32_t voltage_mv;
    int32_t current_ma;
    int32_t temperature_mc;  /* Or FW_UNKNOWN. */
    int32_t load_current_ma; /* Or FW_UNKNOWN. */
    const uint16_t *cell_mv;
    uint8_t cells; /* 0 for none. */
};

static void uart_put(char byte);

/* Sends one byte of a line's body, and adds it to the CRC-16/CCITT-FALSE. */
static void put(uint16_t *crc, char byte)
{
    uart_put(byte);
    *crc ^= (uint16_t)((uint16_t)(uint8_t)byte << 8);
    for (int bit = 0; bit < 8; bit++)
        *crc = (uint16_t)(*crc & 0x8000 ? (*crc << 1) ^ 0x1021 : *crc << 1);
}

static void put_text(uint16_t *crc, const char *text)
{
    while (*text)
        put(crc, *text++);
}

/* Sends a comma, then 12345 as 12.345. */
static void put_field(uint16_t *crc, int64_t thousandths)
{
    char digits[20];
    int count = 0;

    put(crc, ',');
    if (thousandths == FW_UNKNOWN)
        return;
    if (thousandths < 0) {
        put(crc, '-');
        thousandths = -thousandths;
    }
    while (thousandths || count < 4) {
        digits[count++] = (char)('0' + thousandths % 10);
        thousandths /= 10;
    }
    while (count--) {
        put(crc, digits[count]);
        if (count == 3)
            put(crc, '.');
    }
}

static uint16_t begin_line(const char *name)
{
    uint16_t crc = 0xFFFF;

    uart_put('$');
    put_text(&crc, name);
    return crc;
}

static void end_line(uint16_t crc)
{
    uart_put('*');
    for (int shift = 12; shift >= 0; shift -= 4)
        uart_put("0123456789ABCDEF"[(crc >> shift) & 0xF]);
    uart_put('\r');
    uart_put('\n');
}

void fw_send_reading(const struct fw_reading *reading)
{
    uint16_t crc = begin_line("FW1");

    put_field(&crc, reading->time_ms ? (int64_t)reading->time_ms : FW_UNKNOWN);
    put_field(&crc, reading->voltage_mv);
    put_field(&crc, reading->current_ma);
    put_field(&crc, reading->temperature_mc);
    put_field(&crc, reading->load_current_ma);
    for (uint8_t cell = 0; cell < reading->cells; cell++)
        put_field(&crc, reading->cell_mv[cell]);
    end_line(crc);
}

/* Repeat it now and then, for a gateway that has restarted. The id may hold no $ or *. */
void fw_send_pack_id(const char *pack_id)
{
    uint16_t crc = begin_line("FWID,");

    put_text(&crc, pack_id);
    end_line(crc);
}

/* ---- A stand-in for your board: a made-up 2 Ah cell rests full, then gives 2 A for an hour ---- */

enum { STEP_S = 10, REST_S = 3600, DISCHARGE_S = 3600 };

static void uart_put(char byte)
{
    putchar(byte);
}

static uint16_t measure_cell_mv(int32_t loaded_s)
{
    const int32_t last_minutes_s = loaded_s - (DISCHARGE_S - 300);

    if (loaded_s <= 0)
        return 4190;
    return (uint16_t)(4000 - loaded_s / 6 - (last_minutes_s > 0 ? last_minutes_s * 7 / 3 : 0));
}

int main(void)
{
    for (int32_t uptime_s = STEP_S; uptime_s <= REST_S + DISCHARGE_S; uptime_s += STEP_S) {
        const uint16_t cell_mv = measure_cell_mv(uptime_s - REST_S);
        const struct fw_reading reading = {
            .time_ms = 1000 * (uint64_t)uptime_s,
            .voltage_mv = cell_mv,
            .current_ma = uptime_s > REST_S ? -2000 : 0,
            .temperature_mc = 24500,
            .load_current_ma = FW_UNKNOWN,
            .cell_mv = &cell_mv,
            .cells = 1,
        };

        if (uptime_s % 60 == STEP_S)
            fw_send_pack_id("example-1");
        fw_send_reading(&reading);
    }
    return 0;
}
