// A SoapySDR driver that plays files of signed 8-bit I/Q, and notes what it is told. Its device arguments:
//   file0, file1     what each channel sends; without file1 there is one channel
//   log              where calls are noted
//   radios           how many a search finds (1)
//   top_hz           the highest frequency (6e9)
//   one_oscillator   both channels follow the last tuning
//   bias             the key of the bias tee's setting
//   overflow_at      the sample at which `lost` samples are lost
//   stamped          reads carry time stamps
//   stalls           at the end it falls silent, rather than failing
//   busy             it cannot be opened
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <stdexcept>
#include <unistd.h>

using std::string;
using std::to_string;
using Args = SoapySDR::Kwargs;
using Names = std::vector<string>;
using Ranges = SoapySDR::RangeList;

class StandIn : public SoapySDR::Device {
    Args args;
    double rate = 0, frequency[2] = {}, gain[2] = {};
    std::vector<FILE *> files;
    bool is_wide = false, has_overflowed = false;
    long long place = 0;

    bool has(const string &key) const { return args.count(key); }
    double number(const string &key, double usual) const { return has(key) ? std::stod(args.at(key)) : usual; }
    void note(const string &call) const {
        FILE *log = fopen(args.at("log").c_str(), "a");
        fprintf(log, "%s\n", call.c_str());
        fclose(log);
    }
    void note(const string &call, size_t channel, double value) const {
        note(call + " " + to_string(channel) + " " + to_string(std::llround(value)));
    }

public:
    explicit StandIn(const Args &given) : args(given) {
        if (has("busy")) throw std::runtime_error("resource busy");
    }
    ~StandIn() { note("unmake"); }
    string getHardwareKey() const override { return "Stand-in"; }
    size_t getNumChannels(int) const override { return 1 + has("file1"); }

    Names listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t channel, const string &name) override { note("antenna " + to_string(channel) + " " + name); }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t channel, bool automatic) override { note("automatic", channel, automatic); }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 76}; }
    void setGain(int, size_t channel, double db) override { note("gain", channel, gain[channel] = db); }
    double getGain(int, size_t channel) const override { return gain[channel]; }
    Ranges getFrequencyRange(int, size_t) const override { return {{70e6, number("top_hz", 6e9)}}; }
    void setFrequency(int, size_t channel, double hz, const Args &) override {
        note("frequency", channel, frequency[channel] = hz);
        if (has("one_oscillator")) frequency[1 - channel] = hz;
    }
    double getFrequency(int, size_t channel) const override { return frequency[channel]; }
    Ranges getSampleRateRange(int, size_t) const override { return {{2.048e6, 2.048e6}, {10e6, 20e6}}; }
    void setSampleRate(int, size_t channel, double hz) override { note("rate", channel, rate = hz); }
    double getSampleRate(int, size_t) const override { return rate; }
    Ranges getBandwidthRange(int, size_t) const override { return {{1.75e6, 1.75e6}, {5e6, 28e6}}; }
    void setBandwidth(int, size_t channel, double hz) override { note("bandwidth", channel, hz); }

    SoapySDR::ArgInfoList getSettingInfo() const override {
        SoapySDR::ArgInfoList settings(1 + has("bias"));
        settings[0].key = "biastee_tx";
        if (has("bias")) settings[1].key = args.at("bias");
        return settings;
    }
    void writeSetting(const string &key, const string &value) override { note(key + " " + value); }

    Names getStreamFormats(int, size_t) const override { return {"CS16", "CS8"}; }
    string getNativeStreamFormat(int, size_t, double &full_scale) const override { return full_scale = 128, "CS8"; }
    SoapySDR::Stream *setupStream(int, const string &format, const std::vector<size_t> &channels, const Args &) override {
        is_wide = format == "CS16";
        for (size_t channel : channels) files.push_back(fopen(args.at("file" + to_string(channel)).c_str(), "rb"));
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override {
        for (FILE *file : files) fclose(file);
    }
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &time_ns, long wait_us) override {
        long long overflow_at = has_overflowed ? -1 : number("overflow_at", -1);
        if (place == overflow_at) {
            has_overflowed = true;
            place += number("lost", 0);
            return SOAPY_SDR_OVERFLOW;
        }
        size_t count = std::min<size_t>({wanted, 50000, size_t(overflow_at - place)});
        std::vector<signed char> values(2 * count);
        for (size_t at = 0; at < files.size(); at++) {
            fseek(files[at], 2 * place, SEEK_SET);
            count = fread(values.data(), 2, count, files[at]);
            if (is_wide) std::copy_n(values.begin(), 2 * count, static_cast<short *>(buffers[at]));
            else std::copy_n(values.begin(), 2 * count, static_cast<signed char *>(buffers[at]));
        }
        if (!count) return has("stalls") ? (usleep(wait_us), SOAPY_SDR_TIMEOUT) : SOAPY_SDR_STREAM_ERROR;
        if (has("stamped")) flags = SOAPY_SDR_HAS_TIME, time_ns = 1700000000000000000 + std::llround(place * 1e9 / rate);
        place += count;
        return count;
    }
};

static SoapySDR::KwargsList find(const Args &args) {
    SoapySDR::KwargsList found;
    for (int left = args.count("radios") ? std::stoi(args.at("radios")) : 1; left; left--) found.push_back({{"serial", to_string(left)}});
    return found;
}

static SoapySDR::Registry registry("standin", find, [](const Args &args) -> SoapySDR::Device * { return new StandIn(args); }, SOAPY_SDR_ABI_VERSION);
