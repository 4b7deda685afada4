<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,3000.00,1500.00" origBoundary="0.00,0.00,3000.00,1500.00" projParameter="!"/>

    <edge id=":B_0" function="internal">
        <lane id=":B_0_0" index="0" speed="20.00" length="9.14" shape="997.12,-1.60 1006.26,-1.60"/>
    </edge>
    <edge id=":B_1" function="internal">
        <lane id=":B_1_0" index="0" speed="7.00" length="7.99" shape="997.12,-1.60 998.98,-1.30 1000.55,-0.39 1001.81,1.12 1002.77,3.24"/>
    </edge>
    <edge id=":C_0" function="internal">
        <lane id=":C_0_0" index="0" speed="20.00" length="9.14" shape="1993.74,-1.60 2002.88,-1.60"/>
    </edge>
    <edge id=":C_1" function="internal">
        <lane id=":C_1_0" index="0" speed="7.00" length="3.28" shape="1997.23,3.24 1998.19,1.12 1998.80,0.39"/>
    </edge>
    <edge id=":C_2" function="internal">
        <lane id=":C_2_0" index="0" speed="7.00" length="4.71" shape="1998.80,0.39 1999.45,-0.39 2001.02,-1.30 2002.88,-1.60"/>
    </edge>
    <edge id=":E_0" function="internal">
        <lane id=":E_0_0" index="0" speed="4.27" length="5.63" shape="1498.48,1490.39 1499.24,1492.09 1500.00,1492.66 1500.76,1492.09 1501.52,1490.39"/>
    </edge>

    <edge id="ab" from="A" to="B" priority="-1">
        <lane id="ab_0" index="0" speed="20.00" length="997.12" shape="0.00,-1.60 997.12,-1.60"/>
    </edge>
    <edge id="bc" from="B" to="C" priority="-1">
        <lane id="bc_0" index="0" speed="20.00" length="987.49" shape="1006.26,-1.60 1993.74,-1.60"/>
    </edge>
    <edge id="be" from="B" to="E" priority="-1">
        <lane id="be_0" index="0" speed="20.00" length="1567.59" shape="1002.77,3.24 1498.48,1490.39"/>
    </edge>
    <edge id="cd" from="C" to="D" priority="-1">
        <lane id="cd_0" index="0" speed="20.00" length="997.12" shape="2002.88,-1.60 3000.00,-1.60"/>
    </edge>
    <edge id="ec" from="E" to="C" priority="-1">
        <lane id="ec_0" index="0" speed="20.00" length="1567.59" shape="1501.52,1490.39 1997.23,3.24"/>
    </edge>

    <junction id="A" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-3.20"/>
    <junction id="B" type="priority" x="1000.00" y="0.00" incLanes="ab_0" intLanes=":B_0_0 :B_1_0" shape="1001.25,3.75 1004.28,2.74 1004.10,1.22 1004.32,0.68 1004.76,0.30 1005.40,0.08 1006.26,0.00 1006.26,-3.20 997.12,-3.20 997.12,0.00 998.86,0.42 999.59,0.94 1000.23,1.67 1000.79,2.60">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C" type="priority" x="2000.00" y="0.00" incLanes="bc_0 ec_0" intLanes=":C_0_0 :C_2_0" shape="2002.88,0.00 2002.88,-3.20 1993.74,-3.20 1993.74,0.00 1995.24,0.30 1995.68,0.68 1995.90,1.22 1995.91,1.90 1995.72,2.74 1998.75,3.75 1999.77,1.67 2000.41,0.94 2001.14,0.42 2001.97,0.10">
        <request index="0" response="00" foes="10" cont="0"/>
        <request index="1" response="01" foes="01" cont="1"/>
    </junction>
    <junction id="D" type="dead_end" x="3000.00" y="0.00" incLanes="cd_0" intLanes="" shape="3000.00,-3.20 3000.00,0.00"/>
    <junction id="E" type="priority" x="1500.00" y="1500.00" incLanes="be_0" intLanes=":E_0_0" shape="1503.04,1490.89 1500.00,1489.88 1496.96,1490.89 1497.98,1493.42 1498.99,1494.94 1500.00,1495.45 1501.01,1494.94 1502.02,1493.42">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>

    <junction id=":C_2_0" type="internal" x="1998.80" y="0.39" incLanes=":C_1_0 bc_0" intLanes=":C_0_0"/>

    <connection from="ab" to="bc" fromLane="0" toLane="0" via=":B_0_0" dir="s" state="M"/>
    <connection from="ab" to="be" fromLane="0" toLane="0" via=":B_1_0" dir="l" state="M"/>
    <connection from="bc" to="cd" fromLane="0" toLane="0" via=":C_0_0" dir="s" state="M"/>
    <connection from="be" to="ec" fromLane="0" toLane="0" via=":E_0_0" dir="r" state="M"/>
    <connection from="ec" to="cd" fromLane="0" toLane="0" via=":C_1_0" dir="l" state="m"/>

    <connection from=":B_0" to="bc" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_1" to="be" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C_0" to="cd" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_1" to="cd" fromLane="0" toLane="0" via=":C_2_0" dir="l" state="m"/>
    <connection from=":C_2" to="cd" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":E_0" to="ec" fromLane="0" toLane="0" dir="r" state="M"/>

</net>
