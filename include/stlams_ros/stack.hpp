// For an rclcpp node of the stack under test: the two services that `stack.restore: snapshot` calls.

#ifndef STLAMS_ROS__STACK_HPP_
#define STLAMS_ROS__STACK_HPP_

#include <cstdint>
#include <exception>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>

#include <rclcpp/service.hpp>
#include <stlams_ros/srv/load_state.hpp>
#include <stlams_ros/srv/save_state.hpp>

namespace stlams_ros
{

/// The services are offered for as long as this is kept.
struct SnapshotServices
{
  rclcpp::Service<srv::SaveState>::SharedPtr save;
  rclcpp::Service<srv::LoadState>::SharedPtr load;
};

namespace detail
{

// Bytes, in version 1 of the framing, as in stlams_ros/stack.py.
inline const std::string kFraming = "B1";

template<typename Work>
std::string error_of(Work work)
{
  try {
    work();
    return "";
  } catch (const std::exception & error) {
    return std::string("exception: ") + error.what();  // never empty, which would mean success
  } catch (...) {
    return "an exception of an unknown type";
  }
}

}  // namespace detail

/// Add the services `~/save_state` and `~/load_state` to a node or a lifecycle node.
/**
 * `save()` returns all that the node remembers, as any bytes. `load(state, time_shift)` gets them
 * back, and adds `time_shift` nanoseconds to each time in them. An exception in either ends the
 * estimate with its text. Both run in the node's default callback group.
 */
template<typename Node>
[[nodiscard]] SnapshotServices offer_snapshots(
  Node & node, std::function<std::string()> save,
  std::function<void(const std::string & state, std::int64_t time_shift)> load)
{
  using Save = srv::SaveState;
  using Load = srv::LoadState;
  auto on_save = [save = std::move(save)](
    Save::Request::SharedPtr, Save::Response::SharedPtr response) {
      response->error = detail::error_of([&] {
        const std::string state = detail::kFraming + save();
        response->state.assign(state.begin(), state.end());
      });
    };
  auto on_load = [load = std::move(load)](
    Load::Request::SharedPtr request, Load::Response::SharedPtr response) {
      response->error = detail::error_of([&] {
        const std::string state(request->state.begin(), request->state.end());
        if (state.compare(0, detail::kFraming.size(), detail::kFraming) != 0) {
          throw std::invalid_argument("this state is damaged, or was saved by a newer release");
        }
        load(state.substr(detail::kFraming.size()), request->time_shift);
      });
    };
  return {
    node.template create_service<Save>("~/save_state", on_save),
    node.template create_service<Load>("~/load_state", on_load)};
}

}  // namespace stlams_ros

#endif  // STLAMS_ROS__STACK_HPP_
