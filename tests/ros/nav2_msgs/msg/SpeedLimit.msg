# The fields that Nav2's message has. A limit of 0 is none.
std_msgs/Header header
bool percentage
float64 speed_limit
