<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 3. In lockstep everything waits for a lost fragment, and by default a writer asks
     for acknowledgements every 3 s, or with every message once its history is full. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="stlams" is_default_profile="true">
    <qos>
      <disable_heartbeat_piggyback>true</disable_heartbeat_piggyback>
    </qos>
    <times>
      <heartbeat_period><sec>0</sec><nanosec>50000000</nanosec></heartbeat_period>
      <nack_supression_duration><sec>0</sec><nanosec>25000000</nanosec></nack_supression_duration>
    </times>
  </data_writer>
</profiles>
