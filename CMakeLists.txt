cmake_minimum_required(VERSION 3.12)
project(stlams_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES geometry_msgs std_msgs)

# Parsing the same headers for each message is most of the build.
option(STLAMS_UNITY_BUILD "Compile each library of type support as one file" OFF)
if(STLAMS_UNITY_BUILD)
  foreach(part generator_py typesupport_c typesupport_cpp typesupport_fastrtps_c
      typesupport_fastrtps_cpp typesupport_introspection_c typesupport_introspection_cpp)
    set_target_properties(${PROJECT_NAME}__rosidl_${part} PROPERTIES
      UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endforeach()
endif()

# The header needs no build. It goes beside the messages' headers, where their targets look.
install(DIRECTORY include/ DESTINATION include/${PROJECT_NAME})

# The ROS wheels have no rclcpp.
find_package(rclcpp QUIET)
if(rclcpp_FOUND)
  find_package(nav_msgs REQUIRED)
  find_package(std_srvs REQUIRED)
  rosidl_get_typesupport_target(own_messages ${PROJECT_NAME} rosidl_typesupport_cpp)
  add_executable(own_planner examples/own_planner.cpp)
  target_compile_features(own_planner PRIVATE cxx_std_17)
  target_include_directories(own_planner PRIVATE include)
  target_link_libraries(own_planner
    rclcpp::rclcpp ${own_messages} ${nav_msgs_TARGETS} ${std_srvs_TARGETS})
  install(TARGETS own_planner DESTINATION lib/${PROJECT_NAME})
endif()

# rosidl has installed a Python package of this name already, and ament refuses a second one.
# Ours goes on top of it.
install(DIRECTORY stlams_ros DESTINATION "${PYTHON_INSTALL_DIR}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY examples DESTINATION share/${PROJECT_NAME} OPTIONAL PATTERN __pycache__ EXCLUDE)
install(PROGRAMS scripts/ros/live_monitor scripts/ros/run_node scripts/ros/stlams
  DESTINATION lib/${PROJECT_NAME})

ament_export_dependencies(rosidl_default_runtime)
ament_package()
