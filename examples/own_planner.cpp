// own_planner.py in C++: it keeps its lane, and its distance to the car ahead.
//
// It gets raw detections, and filters the nearest car's position and speed itself. It takes the road
// to run along x. `stlams estimate config/own_stack_cpp.yaml` starts and tests it.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include <geometry_msgs/msg/twist_stamped.hpp>
#include <nav_msgs/msg/odometry.hpp>
#include <rclcpp/rclcpp.hpp>
#include <std_srvs/srv/trigger.hpp>
#include <stlams_ros/msg/objects.hpp>
#include <stlams_ros/stack.hpp>

using geometry_msgs::msg::TwistStamped;
using nav_msgs::msg::Odometry;
using std_srvs::srv::Trigger;
using stlams_ros::msg::Object;
using stlams_ros::msg::Objects;

constexpr double kTimeStep = 0.1;  // s
constexpr double kCruiseSpeed = 25.0;  // m/s
constexpr double kTimeGap = 0.7;  // s, from centre to centre
constexpr double kHalfLane = 1.75;  // m
constexpr double kPositionGain = 0.5, kSpeedGain = 0.15;  // of the alpha-beta filter
constexpr double kGapGain = 0.5, kClosingGain = 1.0;  // of the controller, 1/s² and 1/s
constexpr double kMaxBraking = 8.0, kMaxAcceleration = 2.0;  // m/s²

struct Leader
{
  std::int64_t id;
  double x;
  double speed;
  std::int64_t seen;  // when it was last detected
};

// The algorithm. Times are integer nanoseconds.
class Follower
{
public:
  std::optional<Leader> leader;

  double next_speed(
    std::int64_t now, double x, double y, double speed, const std::vector<Object> & objects)
  {
    const Object * nearest = nullptr;
    for (const Object & one : objects) {
      if (one.x > x && std::abs(one.y - y) < kHalfLane && (!nearest || one.x < nearest->x)) {
        nearest = &one;
      }
    }
    if (nearest) {
      observe(*nearest, now, speed);
    }
    double acceleration = kClosingGain * (kCruiseSpeed - speed);
    if (leader) {
      const double gap = leader->x + leader->speed * (now - leader->seen) / 1e9 - x;
      const double closing = speed - leader->speed;
      const double following = kGapGain * (gap - kTimeGap * speed) - kClosingGain * closing;
      acceleration = std::min(acceleration, following);
    }
    return speed + kTimeStep * std::clamp(acceleration, -kMaxBraking, kMaxAcceleration);
  }

private:
  void observe(const Object & car, std::int64_t now, double own_speed)
  {
    if (!leader || leader->id != car.id) {
      leader = Leader{car.id, car.x, own_speed, now};
      return;
    }
    const double elapsed = (now - leader->seen) / 1e9;
    const double expected = leader->x + leader->speed * elapsed;
    leader->x = expected + kPositionGain * (car.x - expected);
    leader->speed += kSpeedGain * (car.x - expected) / elapsed;
    leader->seen = now;
  }
};

class OwnPlanner : public rclcpp::Node
{
public:
  OwnPlanner()
  : Node("own_planner")
  {
    commands_ = create_publisher<TwistStamped>("command", 1);
    odometry_input_ = create_subscription<Odometry>(
      "odometry", 1, [this](const Odometry & message) {odometry_ = message;});
    objects_input_ = create_subscription<Objects>(
      "objects", 1, [this](const Objects & message) {on_objects(message);});
    // For `restore: replay`.
    reset_ = create_service<Trigger>(
      "reset", [this](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr response) {
        follower_ = Follower();
        response->success = true;
      });
    // For `restore: snapshot`.
    snapshots_ = stlams_ros::offer_snapshots(
      *this, [this] {return save();},
      [this](const std::string & state, std::int64_t time_shift) {load(state, time_shift);});
  }

private:
  void on_objects(const Objects & message)
  {
    const std::int64_t now = rclcpp::Time(message.header.stamp).nanoseconds();
    const auto & pose = odometry_.pose.pose;
    TwistStamped command;
    command.header.stamp = message.header.stamp;
    command.twist.linear.x = follower_.next_speed(
      now, pose.position.x, pose.position.y, odometry_.twist.twist.linear.x, message.objects);
    command.twist.angular.z = -2 * std::atan2(pose.orientation.z, pose.orientation.w);
    commands_->publish(command);
  }

  // A struct of plain numbers is its own bytes, and only this program reads them.
  std::string save() const
  {
    const auto & leader = follower_.leader;
    return leader ? std::string(reinterpret_cast<const char *>(&*leader), sizeof(Leader)) : "";
  }

  void load(const std::string & state, std::int64_t time_shift)
  {
    follower_ = Follower();
    if (state.size() == sizeof(Leader)) {
      std::memcpy(&follower_.leader.emplace(), state.data(), sizeof(Leader));
      follower_.leader->seen += time_shift;
    } else if (!state.empty()) {
      throw std::length_error("this state is not a Leader");
    }
  }

  Follower follower_;
  Odometry odometry_;
  rclcpp::Publisher<TwistStamped>::SharedPtr commands_;
  rclcpp::SubscriptionBase::SharedPtr odometry_input_, objects_input_;
  rclcpp::ServiceBase::SharedPtr reset_;
  stlams_ros::SnapshotServices snapshots_;
};

int main(int argc, char ** argv)
{
  rclcpp::init(argc, argv);
  rclcpp::spin(std::make_shared<OwnPlanner>());
  rclcpp::shutdown();
}
