<?xml version="1.0" encoding="UTF-8"?>


<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,1500.00,0.00" origBoundary="0.00,0.00,1500.00,0.00" projParameter="!"/>

    <edge id=":B_0" function="internal">
        <lane id=":B_0_0" index="0" speed="20.00" length="0.10" shape="500.00,-4.80 500.00,-4.80"/>
        <lane id=":B_0_1" index="1" speed="20.00" length="0.10" shape="500.00,-1.60 500.00,-1.60"/>
    </edge>
    <edge id=":C_0" function="internal">
        <lane id=":C_0_0" index="0" speed="20.00" length="0.10" shape="1000.00,-4.80 1000.00,-4.80"/>
        <lane id=":C_0_1" index="1" speed="20.00" length="0.10" shape="1000.00,-1.60 1000.00,-1.60"/>
    </edge>

    <edge id="ab" from="A" to="B" priority="-1">
        <lane id="ab_0" index="0" speed="20.00" length="500.00" shape="0.00,-4.80 500.00,-4.80"/>
        <lane id="ab_1" index="1" speed="20.00" length="500.00" shape="0.00,-1.60 500.00,-1.60"/>
    </edge>
    <edge id="bc" from="B" to="C" priority="-1">
        <lane id="bc_0" index="0" speed="20.00" length="500.00" shape="500.00,-4.80 1000.00,-4.80"/>
        <lane id="bc_1" index="1" speed="20.00" length="500.00" shape="500.00,-1.60 1000.00,-1.60"/>
    </edge>
    <edge id="cd" from="C" to="D" priority="-1">
        <lane id="cd_0" index="0" speed="20.00" length="500.00" shape="1000.00,-4.80 1500.00,-4.80"/>
        <lane id="cd_1" index="1" speed="20.00" length="500.00" shape="1000.00,-1.60 1500.00,-1.60"/>
    </edge>

    <junction id="A" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-6.40"/>
    <junction id="B" type="priority" x="500.00" y="0.00" incLanes="ab_0 ab_1" intLanes=":B_0_0 :B_0_1" shape="500.00,0.00 500.00,-6.40 500.00,0.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C" type="priority" x="1000.00" y="0.00" incLanes="bc_0 bc_1" intLanes=":C_0_0 :C_0_1" shape="1000.00,0.00 1000.00,-6.40 1000.00,0.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="D" type="dead_end" x="1500.00" y="0.00" incLanes="cd_0 cd_1" intLanes="" shape="1500.00,-6.40 1500.00,0.00"/>

    <connection from="ab" to="bc" fromLane="0" toLane="0" via=":B_0_0" dir="s" state="M"/>
    <connection from="ab" to="bc" fromLane="1" toLane="1" via=":B_0_1" dir="s" state="M"/>
    <connection from="bc" to="cd" fromLane="0" toLane="0" via=":C_0_0" dir="s" state="M"/>
    <connection from="bc" to="cd" fromLane="1" toLane="1" via=":C_0_1" dir="s" state="M"/>

    <connection from=":B_0" to="bc" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B_0" to="bc" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C_0" to="cd" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C_0" to="cd" fromLane="1" toLane="1" dir="s" state="M"/>

</net>
