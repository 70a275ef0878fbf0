// A SoapySDR module that stands in for five drivers, with their ports and ranges. It touches no hardware.
//
// It receives one tone in real time, in whole transfers, `latency` seconds late and with no time stamps. The file
// `air` has a line "SECONDS REAL IMAGINARY" for each change of the channel, by the monotonic clock.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <fstream>
#include <random>
#include <thread>

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using Sample = std::complex<float>;
using Names = std::vector<std::string>;

// Each pair is for sending and for receiving, as SoapySDR numbers them.
struct Model {
    size_t channels[2];
    Names antennas[2];
    Range gains[2];
    RangeList rates;
    Range frequencies;
    bool has_agc;
};

static const std::map<std::string, Model> MODELS = {
    {"rtlsdr", {{0, 1}, {{}, {"RX"}}, {{0, 0}, {0, 49.6}}, {{225001, 3e5}, {900001, 3.2e6}}, {24e6, 1764e6}, true}},
    {"hackrf", {{1, 1}, {{"TX/RX"}, {"TX/RX"}}, {{0, 61}, {0, 116}}, {{1e6, 1e6}, {2e6, 2e6}}, {0, 7.25e9}, false}},
    {"plutosdr", {{1, 1}, {{"A"}, {"A_BALANCED"}}, {{0, 89}, {0, 73}}, {{65105, 61.44e6}}, {70e6, 6e9}, true}},
    {"bladerf", {{2, 2}, {{"TX"}, {"RX"}}, {{-23, 66}, {-15, 60}}, {{520834, 61.44e6}}, {70e6, 6e9}, true}},
    {"lime",
     {{2, 2}, {{"BAND1", "BAND2", "NONE"}, {"LNAL", "LNAH", "NONE"}}, {{-12, 64}, {-12, 61}}, {{1e5, 65e6}},
      {1e5, 3.8e9}, false}},
};

static double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

static void sleep_until(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds - now())); }

class StandIn : public SoapySDR::Device {
public:
    StandIn(const Kwargs &args) : args(args), model(MODELS.at(args.at("driver"))), agc(model.has_agc) {
        if (args.count("unplugged")) throw std::runtime_error("no device matches");
        transfer = number("transfer", 131072);
        latency = number("latency", 0);
        std::normal_distribution<float> normal(0, number("noise", 0.01));
        for (auto &value : noise) value = Sample(normal(random), normal(random));
    }

    size_t getNumChannels(const int way) const override { return model.channels[way]; }
    Names listAntennas(const int way, const size_t) const override { return model.antennas[way]; }
    void setAntenna(const int way, const size_t, const std::string &name) override { antenna[way] = name; }
    std::string getAntenna(const int way, const size_t) const override {
        return antenna[way].empty() ? model.antennas[way][0] : antenna[way];
    }
    bool hasGainMode(const int way, const size_t) const override { return model.has_agc && way == SOAPY_SDR_RX; }
    void setGainMode(const int, const size_t, const bool automatic) override { agc = automatic; }
    bool getGainMode(const int, const size_t) const override { return agc; }
    Range getGainRange(const int way, const size_t) const override { return model.gains[way]; }
    void setGain(const int way, const size_t, const double value) override { gain[way] = value; }
    double getGain(const int way, const size_t) const override { return gain[way]; }
    RangeList getFrequencyRange(const int, const size_t) const override { return {model.frequencies}; }
    void setFrequency(const int way, const size_t, const double value, const Kwargs &) override { tuned[way] = value; }
    double getFrequency(const int way, const size_t) const override { return tuned[way]; }
    RangeList getSampleRateRange(const int, const size_t) const override { return model.rates; }
    void setSampleRate(const int, const size_t, const double value) override { rate = number("fixed_rate", value); }
    double getSampleRate(const int, const size_t) const override { return rate; }

    SoapySDR::ArgInfoList getSettingInfo() const override { return keys({"latency", "lose"}); }
    void writeSetting(const std::string &key, const std::string &value) override {
        (key == "lose" ? to_lose : latency) = std::stod(value);
    }
    SoapySDR::ArgInfoList getStreamArgsInfo(const int, const size_t) const override {
        return args.at("driver") == "rtlsdr" && !args.count("old") ? keys({"bufflen", "buffers"}) : keys({});
    }

    SoapySDR::Stream *setupStream(const int way, const std::string &, const std::vector<size_t> &channels,
                                  const Kwargs &options) override {
        if (way == SOAPY_SDR_RX) receiving = channels.size();
        if (options.count("bufflen")) transfer = std::stol(options.at("bufflen")) / 2;
        began[way] = now();
        return reinterpret_cast<SoapySDR::Stream *>(&began[way]);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return transfer; }
    int activateStream(SoapySDR::Stream *, const int, const long long, const size_t) override { return 0; }
    int deactivateStream(SoapySDR::Stream *, const int, const long long) override { return 0; }

    int readStream(SoapySDR::Stream *, void *const *buffers, const size_t most, int &flags, long long &,
                   const long) override {
        flags = 0;
        if (const double seconds = to_lose.exchange(0)) {
            taken += std::lround(seconds * rate);
            return SOAPY_SDR_OVERFLOW;
        }
        const long end = (taken / transfer + 1) * transfer;
        sleep_until(began[SOAPY_SDR_RX] + end / rate);
        read_air();
        const long count = std::min<long>(most, end - taken);
        const double cycles = number("tone", 0) / rate;
        const auto turn = std::polar(1.0, 2 * M_PI * cycles);
        auto tone = std::polar(1.0, 2 * M_PI * std::fmod(cycles * taken, 1.0));
        const double first = began[SOAPY_SDR_RX] + taken / rate - latency;
        for (long index = 0; index < count; index++, tone *= turn) {
            for (; next < changes.size() && changes[next].first <= first + index / rate; next++)
                channel = changes[next].second;
            for (size_t port = 0; port < receiving; port++)
                static_cast<Sample *>(buffers[port])[index] = Sample(channel * tone) + noise[random() % noise.size()];
        }
        taken += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, const size_t most, int &, const long long,
                    const long) override {
        const long count = std::min<long>(most, transfer);
        sleep_until(began[SOAPY_SDR_TX] + sent / rate);
        if (args.count("sent") && !sent)
            std::ofstream(args.at("sent")).write(static_cast<const char *>(buffers[0]), count * sizeof(Sample));
        sent += count;
        return count;
    }

private:
    static SoapySDR::ArgInfoList keys(const Names &names) {
        SoapySDR::ArgInfoList list(names.size());
        for (size_t index = 0; index < names.size(); index++) list[index].key = names[index];
        return list;
    }

    double number(const std::string &key, double usual) const { return args.count(key) ? std::stod(args.at(key)) : usual; }

    void read_air() {
        if (!args.count("air")) return;
        std::ifstream file(args.at("air"));
        file.seekg(air_bytes);
        for (std::string line; std::getline(file, line) && !file.eof(); air_bytes += line.size() + 1) {
            double seconds, real, imaginary;
            std::sscanf(line.c_str(), "%lf %lf %lf", &seconds, &real, &imaginary);
            changes.push_back({seconds, {real, imaginary}});
        }
    }

    const Kwargs args;
    const Model model;
    bool agc;
    std::string antenna[2];
    double gain[2] = {}, tuned[2] = {}, began[2] = {}, rate = 1;
    std::atomic<double> latency{0}, to_lose{0};
    long transfer, taken = 0, sent = 0, air_bytes = 0;
    size_t receiving = 0, next = 0;
    std::vector<std::pair<double, std::complex<double>>> changes;
    std::complex<double> channel;
    std::minstd_rand random;
    std::vector<Sample> noise = std::vector<Sample>(65521);
};

static SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
static SoapySDR::Device *make(const Kwargs &args) { return new StandIn(args); }

static SoapySDR::Registry rtlsdr("rtlsdr", find, make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry hackrf("hackrf", find, make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry plutosdr("plutosdr", find, make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry bladerf("bladerf", find, make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry lime("lime", find, make, SOAPY_SDR_ABI_VERSION);
