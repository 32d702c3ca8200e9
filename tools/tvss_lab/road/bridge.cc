// ns-3's 802.11p radios on one channel, behind C calls for air.py.
//
// ns-3 decides who sends when, and who hears what. This file adds only Linux's transmit queue, the
// neighbours' schedules and the counts. A frame is a size and a number: its bytes stay in Python.
// The first radios are the boxes: the RSU, then the vehicles under test. The rest are neighbours.
//
// ns-3's time goes on receptions. So only some neighbours listen all the time and count what they hear.
// The rest follow the channel from just before they have a frame to send until it has gone.

#include <ns3/config.h>
#include <ns3/constant-velocity-mobility-model.h>
#include <ns3/double.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/qos-utils.h>
#include <ns3/queue-disc.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/socket.h>
#include <ns3/string.h>
#include <ns3/wave-mac-helper.h>
#include <ns3/wifi-80211p-helper.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy-listener.h>
#include <ns3/wifi-psdu.h>
#include <ns3/wifi-utils.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>

#include <deque>
#include <unordered_map>

using namespace ns3;

// air.py has the same four structures.
struct Model
{
    double range, dbmAtRange, exponent, nakagami, deadline;
    int boxes, listenerSpacing;
};

struct Frame
{
    double time;
    int number, size, priority;
};

struct Heard
{
    int radio, sender, number;
};

struct Sent
{
    double start, seconds;
    int radio, number;
};

namespace
{

constexpr int CATEGORIES = 4;
constexpr double TX_DBM = 15;
constexpr uint16_t WSMP = 0x88DC;
constexpr int CARD_FRAMES = 8;      // what ath9k takes from mac80211 at once, in each category
constexpr int SEND_BUFFER = 212992; // Linux's default for a socket
constexpr double WAKING = 0.003;    // longer than any frame
constexpr int FLIGHT_NS = 500;      // over the range

// What the kernel charges a socket for a frame: a buffer of a power of two, and its descriptor.
int
Charge(int size)
{
    int buffer = 512;
    while (buffer < size + 400)
    {
        buffer *= 2;
    }
    return buffer + 256;
}

double
NowSeconds()
{
    return Simulator::Now().GetSeconds();
}

struct Queued : QueueDiscItem
{
    explicit Queued(Ptr<Packet> packet)
        : QueueDiscItem(packet, Mac48Address::GetBroadcast(), WSMP)
    {
    }

    void AddHeader() override {}

    bool Mark() override { return false; }
};

// The time for which a card has been receiving, or sensing a carrier.
struct BusyTime : WifiPhyListener
{
    double total = 0, until = 0;

    void Extend(Time duration)
    {
        double end = NowSeconds() + duration.GetSeconds();
        total += std::max(0.0, end - std::max(until, NowSeconds()));
        until = std::max(until, end);
    }

    double SoFar() const { return total - std::max(0.0, until - NowSeconds()); }

    void NotifyRxStart(Time duration) override { Extend(duration); }

    void NotifyTxStart(Time, double) override {}

    void NotifyCcaBusyStart(Time duration, WifiChannelListType, const std::vector<Time>&) override
    {
        Extend(duration);
    }

    void NotifyRxEndOk() override {}

    void NotifyRxEndError() override {}

    void NotifySwitchingStart(Time) override {}

    void NotifySleep() override {}

    void NotifyOff() override {}

    void NotifyWakeup() override {}

    void NotifyOn() override {}
};

struct Radio;

struct Origin
{
    Radio* sender;
    Frame frame;
};

Model model;
Ptr<PropagationLossModel> loss;
std::deque<Radio> radios;
std::unordered_map<uint64_t, Origin> origins; // by ns-3's id for the packet
std::vector<Heard> heard;
std::vector<Sent> sent;
long messagesDue = 0, messagesDelivered = 0; // both count pairs of a message and a listener in range

struct Radio
{
    int index;
    Vector place;
    bool listens;
    Ptr<WifiNetDevice> device;
    Ptr<WifiPhy> phy;
    Ptr<ConstantVelocityMobilityModel> mobility;
    Ptr<QueueDisc> queues[CATEGORIES];
    int inCard[CATEGORIES] = {};
    int backlog = 0, charged = 0, audience = 0, dropped = 0;
    double sendingSince = 0;
    std::deque<Frame> schedule;
    BusyTime busy;

    bool IsAwake(double now) const
    {
        return listens || backlog || (!schedule.empty() && schedule.front().time < now + WAKING);
    }

    bool CountsMessagesOf(const Radio& sender) const
    {
        return listens && index >= model.boxes && sender.index >= model.boxes && index != sender.index &&
               CalculateDistance(place, sender.place) <= model.range;
    }

    void Send(Frame frame)
    {
        if (charged >= SEND_BUFFER)
        {
            dropped++;
            messagesDue += audience;
            return;
        }
        auto packet = Create<Packet>(frame.size);
        origins[packet->GetUid()] = {this, frame};
        backlog++;
        charged += Charge(frame.size);
        AcIndex category = QosUtilsMapTidToAc(frame.priority);
        if (!queues[category])
        {
            // The patched kernel hands the other categories straight to the card.
            ObjectFactory factory(category == AC_BE ? "ns3::CoDelQueueDisc" : "ns3::FifoQueueDisc");
            queues[category] = factory.Create<QueueDisc>();
            queues[category]->TraceConnectWithoutContext("Drop", MakeCallback(&Radio::OnDrop, this));
            queues[category]->Initialize();
        }
        queues[category]->Enqueue(Create<Queued>(packet));
        FeedCard(category);
    }

    void FeedCard(AcIndex category)
    {
        Ptr<QueueDiscItem> item;
        while (inCard[category] < CARD_FRAMES && (item = queues[category]->Dequeue()))
        {
            SocketPriorityTag tag;
            tag.SetPriority(origins.at(item->GetPacket()->GetUid()).frame.priority);
            item->GetPacket()->AddPacketTag(tag);
            inCard[category]++;
            device->Send(item->GetPacket(), item->GetAddress(), WSMP);
        }
    }

    Frame Release(Ptr<const Packet> packet)
    {
        Frame frame = origins.at(packet->GetUid()).frame;
        backlog--;
        charged -= Charge(frame.size);
        messagesDue += audience;
        return frame;
    }

    void OnDrop(Ptr<const QueueDiscItem> item)
    {
        dropped++;
        Release(item->GetPacket());
    }

    void OnSending(Ptr<const Packet>, double) { sendingSince = NowSeconds(); }

    void OnSent(Ptr<const Packet> packet)
    {
        Frame frame = Release(packet);
        sent.push_back({sendingSince, NowSeconds() - sendingSince, index, frame.number});
        AcIndex category = QosUtilsMapTidToAc(frame.priority);
        inCard[category]--;
        Simulator::ScheduleNow(&Radio::FeedCard, this, category);
    }

    // A broadcast asks nothing of the receiver's MAC, so frames are taken straight from the PHY.
    void OnHeard(Ptr<const WifiPsdu> psdu, RxSignalInfo, WifiTxVector, std::vector<bool>)
    {
        const Origin& origin = origins.at(psdu->GetPayload(0)->GetUid());
        if (index < model.boxes)
        {
            heard.push_back({index, origin.sender->index, origin.frame.number});
            Simulator::Stop();
        }
        else if (CountsMessagesOf(*origin.sender) && NowSeconds() - origin.frame.time <= model.deadline)
        {
            messagesDelivered++;
        }
    }

    void FollowSchedule()
    {
        for (; !schedule.empty() && schedule.front().time <= NowSeconds() + 1e-8; schedule.pop_front())
        {
            Send(schedule.front());
        }
        if (!schedule.empty())
        {
            Simulator::Schedule(Seconds(schedule.front().time - NowSeconds()), &Radio::FollowSchedule, this);
        }
    }
};

// Does what YansWifiChannel does, but only for the radios that are awake.
struct Card : YansWifiPhy
{
    static TypeId GetTypeId()
    {
        static TypeId id = TypeId("tvss::Card").SetParent<YansWifiPhy>().AddConstructor<Card>();
        return id;
    }

    void StartTx(Ptr<const WifiPpdu> ppdu, const WifiTxVector&) override
    {
        Simulator::Schedule(NanoSeconds(FLIGHT_NS), &Card::Spread, this, ppdu);
    }

    void Spread(Ptr<const WifiPpdu> ppdu)
    {
        Time duration = ppdu->GetTxDuration();
        double now = NowSeconds();
        for (Radio& radio : radios)
        {
            if (radio.IsAwake(now) && radio.phy != this)
            {
                double dbm = loss->CalcRxPower(TX_DBM, GetMobility(), radio.mobility);
                if (dbm >= radio.phy->GetRxSensitivity())
                {
                    RxPowerWattPerChannelBand power{{{0, 0}, DbmToW(dbm)}};
                    radio.phy->StartReceivePreamble(ppdu, power, duration);
                }
            }
        }
    }
};

struct CardHelper : YansWifiPhyHelper
{
    CardHelper() { m_phy.at(0).SetTypeId(Card::GetTypeId()); }
};

Ptr<PropagationLossModel>
MakeLoss()
{
    auto path = CreateObject<LogDistancePropagationLossModel>();
    path->SetPathLossExponent(model.exponent);
    path->SetReference(1, TX_DBM - model.dbmAtRange - 10 * model.exponent * std::log10(model.range));
    DoubleValue m(model.nakagami);
    path->SetNext(CreateObjectWithAttributes<NakagamiPropagationLossModel>("m0", m, "m1", m, "m2", m));
    return path;
}

NetDeviceContainer
InstallCards(const NodeContainer& nodes)
{
    CardHelper phy;
    phy.SetChannel(CreateObject<YansWifiChannel>());
    phy.Set("TxPowerStart", DoubleValue(TX_DBM));
    phy.Set("TxPowerEnd", DoubleValue(TX_DBM));
    // The standard's thresholds for 10 MHz. ns-3's defaults are those for 20 MHz.
    phy.Set("CcaSensitivity", DoubleValue(-85));
    phy.Set("CcaEdThreshold", DoubleValue(-65));
    // A card locks on to any preamble that stands clear of the noise, however weak.
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(-101));
    phy.SetFrameCaptureModel("ns3::SimpleFrameCaptureModel");
    phy.SetErrorRateModel("ns3::NistErrorRateModel");

    Wifi80211pHelper wifi = Wifi80211pHelper::Default();
    StringValue rate("OfdmRate6MbpsBW10MHz");
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "NonUnicastMode", rate);
    return wifi.Install(phy, QosWaveMacHelper::Default(), nodes);
}

} // namespace

extern "C"
{
    // Once in a process. `places` holds x and y for each radio, in metres.
    void road_open(const Model* given, unsigned seed, int count, const double* places)
    {
        model = *given;
        RngSeedManager::SetRun(seed);
        Simulator::SetScheduler(ObjectFactory("ns3::PriorityQueueScheduler"));
        Simulator::Run(); // until it has run once, ns-3 keeps a record of every Time
        Config::SetDefault("ns3::CoDelQueueDisc::Target", StringValue("20ms"));
        Config::SetDefault("ns3::WifiMacQueue::MaxDelay", StringValue("100s")); // a card drops nothing
        loss = MakeLoss();
        NodeContainer nodes;
        nodes.Create(count);
        NetDeviceContainer devices = InstallCards(nodes);
        for (int index = 0; index < count; index++)
        {
            Radio& radio = radios.emplace_back();
            radio.index = index;
            radio.place = Vector(places[2 * index], places[2 * index + 1], 0);
            radio.device = DynamicCast<WifiNetDevice>(devices.Get(index));
            radio.listens = index < model.boxes || (index + seed) % model.listenerSpacing == 0;
            radio.mobility = CreateObject<ConstantVelocityMobilityModel>();
            radio.mobility->SetPosition(radio.place);
            nodes.Get(index)->AggregateObject(radio.mobility);
            Ptr<WifiPhy> phy = radio.phy = radio.device->GetPhy();
            phy->SetReceiveOkCallback(MakeCallback(&Radio::OnHeard, &radio));
            phy->TraceConnectWithoutContext("PhyTxBegin", MakeCallback(&Radio::OnSending, &radio));
            phy->TraceConnectWithoutContext("PhyTxEnd", MakeCallback(&Radio::OnSent, &radio));
            if (index < model.boxes)
            {
                phy->RegisterListener(&radio.busy);
            }
        }
        for (Radio& radio : radios)
        {
            for (const Radio& other : radios)
            {
                radio.audience += other.CountsMessagesOf(radio);
            }
        }
    }

    void road_schedule(int radio, int count, const Frame* frames)
    {
        radios[radio].schedule.assign(frames, frames + count);
        Simulator::ScheduleNow(&Radio::FollowSchedule, &radios[radio]);
    }

    void road_send(int radio, const Frame* frame)
    {
        radios[radio].Send(*frame);
    }

    // A box that is off hears nothing, and costs ns-3 no time.
    void road_switch(int radio, int on)
    {
        radios[radio].listens = on;
    }

    void road_drive(int radio, double metresPerSecond)
    {
        radios[radio].mobility->SetVelocity(Vector(metresPerSecond, 0, 0));
    }

    // Runs until `*time`, or until a box hears a frame. Then it sets `*time` and `*out`, and returns 1.
    int road_run(double* time, Heard* out)
    {
        if (*time > NowSeconds())
        {
            EventId stop = Simulator::Schedule(Seconds(*time - NowSeconds()), [] { Simulator::Stop(); });
            Simulator::Run();
            stop.Cancel();
        }
        if (heard.empty())
        {
            return 0;
        }
        *time = NowSeconds();
        *out = heard.back();
        heard.pop_back();
        return 1;
    }

    int road_backlog(int radio)
    {
        return radios[radio].backlog;
    }

    int road_dropped(int radio)
    {
        return radios[radio].dropped;
    }

    double road_busy_seconds(int radio)
    {
        return radios[radio].busy.SoFar();
    }

    void road_messages(long* due, long* delivered)
    {
        *due = messagesDue;
        *delivered = messagesDelivered;
    }

    int road_sent(const Sent** out)
    {
        *out = sent.data();
        return sent.size();
    }
}
