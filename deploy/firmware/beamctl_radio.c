/* The radio's side of beamctl's wire protocol, version 1. C99 or C++, no allocation, no printf.
 *
 * Set the macros below (or pass them with -D), write the hooks, and feed in each byte received:
 *
 *     const char *reply = beamctl_feed(uart_read());
 *     if (reply) uart_write(reply);
 */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifndef BEAMCTL_BEAMS
#define BEAMCTL_BEAMS 64
#endif
#ifndef BEAMCTL_LAYOUT
#define BEAMCTL_LAYOUT "ordered" /* or "dft", or "unordered" */
#endif
#ifndef BEAMCTL_BATCH
#define BEAMCTL_BATCH 32 /* the most beams in one MEASURE; each costs 16 bytes of RAM */
#endif
#ifndef BEAMCTL_UNIT
#define BEAMCTL_UNIT "dBm"
#endif
#ifndef BEAMCTL_CRC
#define BEAMCTL_CRC 1
#endif
#ifndef BEAMCTL_STATIONS
#define BEAMCTL_STATIONS 0 /* for an access point, how many stations hear each probe */
#endif
#if BEAMCTL_STATIONS < 0 || BEAMCTL_STATIONS > 64
#error "BEAMCTL_STATIONS must be 0 to 64"
#endif
#if BEAMCTL_BEAMS < 1 || BEAMCTL_BEAMS > 65536 || BEAMCTL_BATCH < 1 || BEAMCTL_BATCH > 256
#error "BEAMCTL_BEAMS must be 1 to 65536, and BEAMCTL_BATCH 1 to 256"
#endif

#define BEAMCTL_NOT_HEARD INT16_MIN

/* Hook: steer to this beam, and return once the array has settled. */
void beamctl_set_beam(uint16_t beam);

#if BEAMCTL_STATIONS
/* Hook: return how this station, counted from 0, heard the present beam: in hundredths of a dB, or
 * BEAMCTL_NOT_HEARD. After each beamctl_set_beam it is called for every station in turn. */
int16_t beamctl_read_station(uint16_t station);

/* Hook: carry this station's traffic on this beam. */
void beamctl_select_station(uint16_t station, uint16_t beam);
#define READINGS_A_BEAM BEAMCTL_STATIONS
#else
/* Hook: take a new reading, in hundredths of a dB (-6150 is -61.5), or return BEAMCTL_NOT_HEARD. */
int16_t beamctl_read_rss(void);
#define READINGS_A_BEAM 1
#endif
/* A reply holds at most 256 readings. */
#define MOST_BEAMS (BEAMCTL_BATCH * READINGS_A_BEAM > 256 ? 256 / READINGS_A_BEAM : BEAMCTL_BATCH)

/* Take one byte. Return the reply, with its line feed, once a request is whole; otherwise NULL. */
const char *beamctl_feed(char byte);

static char request[32 + 6 * BEAMCTL_BATCH];
static size_t request_length;
static int request_too_long;
static char reply[100 + sizeof BEAMCTL_LAYOUT + sizeof BEAMCTL_UNIT + 8 * MOST_BEAMS * READINGS_A_BEAM];
static size_t reply_length;
static const char hex_digits[] = "0123456789ABCDEF";

/* CRC-16/CCITT-FALSE */
static uint16_t crc16(const char *bytes, size_t length) {
    uint16_t crc = 0xFFFF;
    while (length--) {
        crc ^= (uint16_t)((unsigned)(uint8_t)*bytes++ << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc & 0x8000u ? (unsigned)crc << 1 ^ 0x1021u : (unsigned)crc << 1);
    }
    return crc;
}

static void put(const char *text) {
    while (*text) reply[reply_length++] = *text++;
}

static void put_number(uint32_t number) {
    uint32_t place = 1;
    while (number / place >= 10) place *= 10;
    for (; place; place /= 10) reply[reply_length++] = (char)('0' + number / place % 10);
}

static void put_rss(int16_t rss) {
    uint32_t size = (uint32_t)(rss < 0 ? -(int32_t)rss : rss);
    if (rss == BEAMCTL_NOT_HEARD) {
        put(" nan");
        return;
    }
    put(rss < 0 ? " -" : " ");
    put_number(size / 100);
    put(size % 100 < 10 ? ".0" : ".");
    put_number(size % 100);
}

static void put_crc(void) {
    uint16_t crc = crc16(reply, reply_length);
    put(" *");
    for (int shift = 12; shift >= 0; shift -= 4) reply[reply_length++] = hex_digits[crc >> shift & 15];
}

/* Cut a right CRC off the request and return 1. Return 0 if it has none, and -1 if it is wrong. */
static int take_crc(void) {
    if (request_length < 6 || memcmp(request + request_length - 6, " *", 2)) return 0;
    request_length -= 6;
    uint16_t crc = crc16(request, request_length);
    for (size_t place = 0; place < 4; place++) {
        char digit = request[request_length + 2 + place];
        if (digit >= 'a' && digit <= 'f') digit = (char)(digit - 'a' + 'A');
        if (digit != hex_digits[crc >> (12 - 4 * place) & 15]) return -1;
    }
    request[request_length] = '\0';
    return 1;
}

/* The take_ functions move past one word and the spaces after it, or else return 0 and stay. */
static int take_until(const char **at, const char *end) {
    if (end == *at || (*end && *end != ' ')) return 0;
    while (*end == ' ') end++;
    *at = end;
    return 1;
}

static int take_word(const char **at, const char *word) {
    return !strncmp(*at, word, strlen(word)) && take_until(at, *at + strlen(word));
}

static int take_number(const char **at, uint32_t limit, uint16_t *number) {
    const char *end = *at;
    uint32_t value = 0;
    while (*end >= '0' && *end <= '9' && value < limit) value = value * 10 + (uint32_t)(*end++ - '0');
    *number = (uint16_t)value;
    return value < limit && take_until(at, end);
}

static void put_info(void) {
    put(" OK beamctl=1 beams=");
    put_number(BEAMCTL_BEAMS);
    put(" layout=" BEAMCTL_LAYOUT " batch=");
    put_number(MOST_BEAMS);
    put(" unit=" BEAMCTL_UNIT " crc=");
    put_number(BEAMCTL_CRC != 0);
    if (BEAMCTL_STATIONS) {
        put(" stations=");
        put_number(BEAMCTL_STATIONS);
    }
}

/* Every beam is checked before the array moves, so that a bad request changes nothing. */
static void visit_beams(const char *at, size_t most, int measure) {
    static uint16_t beams[MOST_BEAMS];
    size_t count = 0;
    for (; *at && count < most; count++) {
        if (!take_number(&at, BEAMCTL_BEAMS, &beams[count])) {
            put(" ERR no such beam");
            return;
        }
    }
    if (*at || !count) {
        put(" ERR wrong number of beams");
        return;
    }
    put(" OK");
    for (size_t index = 0; index < count; index++) {
        beamctl_set_beam(beams[index]);
        for (uint16_t station = 0; measure && station < READINGS_A_BEAM; station++) {
#if BEAMCTL_STATIONS
            put_rss(beamctl_read_station(station));
#else
            put_rss(beamctl_read_rss());
#endif
        }
    }
}

static void select_beam(const char *at) {
#if BEAMCTL_STATIONS
    uint16_t beam, station;
    if (!take_number(&at, BEAMCTL_BEAMS, &beam)) put(" ERR no such beam");
    else if (!take_number(&at, BEAMCTL_STATIONS, &station) || *at) put(" ERR no such station");
    else {
        beamctl_select_station(station, beam);
        put(" OK");
    }
#else
    visit_beams(at, 1, 0);
#endif
}

static const char *answer(void) {
    const char *at = request;
    int crc = BEAMCTL_CRC && !request_too_long ? take_crc() : 0;
    uint16_t sequence;
    while (*at == ' ') at++;
    /* Noise gets no reply, nor does an echo of our own, which would go round for ever. */
    if (!take_number(&at, 65536, &sequence) || take_word(&at, "OK") || take_word(&at, "ERR")) return NULL;
    int info = take_word(&at, "INFO");
    /* A client that has yet to learn of the CRC sends INFO without one, and is answered in kind. */
    int sealed = BEAMCTL_CRC && (!info || crc);
    reply_length = 0;
    put_number(sequence);
    if (request_too_long) put(" ERR line too long");
    else if (sealed && crc != 1) put(" ERR bad crc");
    else if (info) put_info();
    else if (take_word(&at, "MEASURE")) visit_beams(at, MOST_BEAMS, 1);
    else if (take_word(&at, "SELECT")) select_beam(at);
    else put(" ERR unknown command");
    if (sealed) put_crc();
    put("\n");
    reply[reply_length] = '\0';
    return reply;
}

const char *beamctl_feed(char byte) {
    if (byte != '\n') {
        /* A NUL, as line noise gives, must not end the text early and so shorten a beam's number. */
        if (request_length < sizeof request - 1) request[request_length++] = byte ? byte : '?';
        else request_too_long = 1;
        return NULL;
    }
    if (request_length && request[request_length - 1] == '\r') request_length--;
    request[request_length] = '\0';
    const char *line = answer();
    request_length = 0;
    request_too_long = 0;
    return line;
}
