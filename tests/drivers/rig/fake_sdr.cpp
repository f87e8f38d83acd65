// A SoapySDR plug-in that hears a tone at 1 GHz. Its amplitude is the number in the file `level`.
// Like an RTL-SDR, it has a spike at DC, starts with AGC on, and queues 15 buffers. One more, which is being
// filled, arrives only after the queue has run dry. `fault` names what goes wrong.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <complex>
#include <csignal>
#include <fstream>
#include <iostream>
#include <unistd.h>

class Fake : public SoapySDR::Device {
    static constexpr size_t BUFFER = 131072;
    SoapySDR::Kwargs args;
    double rate = 1e6, tuned = 0, gain = 0, level = 0;
    size_t queued = 0, filling = 0, count = 0, reads = 0;
    bool agc = true;
    bool fault(const char *name) const { return args.at("fault") == name; }

public:
    Fake(const SoapySDR::Kwargs &given) : args(given) { std::cerr << "Found a fake tuner"; }
    ~Fake() { std::ofstream(args["level"] + ".closed"); }
    size_t getNumChannels(int) const override { return 1; }
    void setGainMode(int, size_t, bool on) override { agc = on || fault("agc"); }
    bool getGainMode(int, size_t) const override { return agc; }
    void setGain(int, size_t, double db) override { gain = std::min(db, 50.0); }
    double getGain(int, size_t) const override { return gain; }
    void setSampleRate(int, size_t, double hz) override { if (!fault("rate")) rate = hz; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double hz, const SoapySDR::Kwargs &) override {
        tuned = fault("credulous") ? hz : std::min(hz, 1.7e9);
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override {
        return fault("credulous") ? SoapySDR::RangeList(1, SoapySDR::Range(0, 7.25e9)) : SoapySDR::RangeList();
    }
    double getFrequency(int, size_t) const override { return tuned; }
    void setAntenna(int, size_t, const std::string &) override { throw std::runtime_error("no such antenna"); }
    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override { return (SoapySDR::Stream *)this; }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override { return 0; }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t most, int &, long long &, long us) override {
        double now = 0;
        std::ifstream(args["level"]) >> now;
        if (now < 0) {
            if (fault("crash")) raise(SIGKILL);
            if (fault("hang")) pause();
            if (fault("unplugged")) throw std::runtime_error("USB transfer failed");
            usleep(us);
            return SOAPY_SDR_TIMEOUT;
        }
        if (++reads % 7 == 0) return SOAPY_SDR_OVERFLOW;
        if (now != level && !queued && !filling) queued = 15 * BUFFER, filling = BUFFER;
        if (!queued && !us && !fault("blocking")) return SOAPY_SDR_TIMEOUT;
        size_t &stale = queued ? queued : filling, n = std::min<size_t>(most, 50000);
        if (stale) n = std::min(n, stale);
        if (!queued && fault("blocking")) usleep(1e6 * n / rate);
        auto tone = std::polar(agc ? 0.5 : level * std::pow(10, gain / 20), step(1e9) * count);
        auto spur = std::polar(fault("spur") ? 0.1 : 0.0, step(1e9 - 7e5) * count);
        const auto turn = std::polar(1.0, step(1e9)), spur_turn = std::polar(1.0, step(1e9 - 7e5));
        for (size_t i = 0; i < n; i++, tone *= turn, spur *= spur_turn)
            ((std::complex<float> *)buffers[0])[i] = tone + spur + 0.2;
        count += n;
        if (stale && !(stale -= n) && !filling) level = now;
        return n;
    }

    double step(double hz) const { return 2 * M_PI * (hz - tuned) / rate; }
};

static SoapySDR::Registry registered(
    "fake", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new Fake(args); }, SOAPY_SDR_ABI_VERSION);
