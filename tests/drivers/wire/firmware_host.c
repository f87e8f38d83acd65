/* The reference firmware on standard input and output, with an array whose best beam is 41. */
#include <stdio.h>

#include "beamctl_radio.c"

static int active;

void beamctl_set_beam(uint16_t beam) { active = beam; }

int16_t beamctl_read_rss(void) {
    int off = active < 41 ? 41 - active : active - 41;
    static const int16_t odd[] = {BEAMCTL_NOT_HEARD, -32767, -5, 32767};
    return active >= 100 ? odd[active % 4] : (int16_t)(-4005 - (off < 20 ? 150 * off : 3000));
}

#if BEAMCTL_STATIONS
/* Each station's best beam is one below that of the station before. */
int16_t beamctl_read_station(uint16_t station) {
    active += station;
    int16_t rss = beamctl_read_rss();
    active -= station;
    return rss;
}

void beamctl_select_station(uint16_t station, uint16_t beam) { fprintf(stderr, "%d on %d\n", station, beam); }
#endif

int main(void) {
    for (int byte; (byte = getchar()) != EOF;) {
        const char *reply = beamctl_feed((char)byte);
        if (reply && (fputs(reply, stdout) < 0 || fflush(stdout))) return 1;
    }
    return 0;
}
