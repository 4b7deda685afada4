<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="500.00,500.00" convBoundary="0.00,0.00,1000.00,1000.00" origBoundary="-500.00,-500.00,500.00,500.00" projParameter="!"/>

    <edge id=":X_0" function="internal">
        <lane id=":X_0_0" index="0" speed="6.51" length="9.03" shape="501.60,492.80 501.95,495.25 503.00,497.00 504.75,498.05 507.20,498.40"/>
    </edge>
    <edge id=":X_1" function="internal">
        <lane id=":X_1_0" index="0" speed="13.90" length="11.20" shape="501.60,492.80 501.60,504.00"/>
    </edge>
    <edge id=":X_2" function="internal">
        <lane id=":X_2_0" index="0" speed="13.90" length="11.20" shape="496.00,498.40 507.20,498.40"/>
    </edge>
    <edge id=":X_3" function="internal">
        <lane id=":X_3_0" index="0" speed="6.51" length="9.03" shape="496.00,498.40 498.45,498.75 500.20,499.80 501.25,501.55 501.60,504.00"/>
    </edge>

    <edge id="sx" from="S" to="X" priority="-1">
        <lane id="sx_0" index="0" speed="13.90" length="492.80" shape="501.60,0.00 501.60,492.80"/>
    </edge>
    <edge id="wx" from="W" to="X" priority="-1">
        <lane id="wx_0" index="0" speed="13.90" length="496.00" shape="0.00,498.40 496.00,498.40"/>
    </edge>
    <edge id="xe" from="X" to="E" priority="-1">
        <lane id="xe_0" index="0" speed="13.90" length="492.80" shape="507.20,498.40 1000.00,498.40"/>
    </edge>
    <edge id="xn" from="X" to="N" priority="-1">
        <lane id="xn_0" index="0" speed="13.90" length="496.00" shape="501.60,504.00 501.60,1000.00"/>
    </edge>

    <tlLogic id="X" type="static" programID="0" offset="0">
        <phase duration="42" state="GGrr"/>
        <phase duration="3"  state="yyrr"/>
        <phase duration="42" state="rrGG"/>
        <phase duration="3"  state="rryy"/>
    </tlLogic>

    <junction id="E" type="dead_end" x="1000.00" y="500.00" incLanes="xe_0" intLanes="" shape="1000.00,496.80 1000.00,500.00"/>
    <junction id="N" type="dead_end" x="500.00" y="1000.00" incLanes="xn_0" intLanes="" shape="503.20,1000.00 500.00,1000.00"/>
    <junction id="S" type="dead_end" x="500.00" y="0.00" incLanes="" intLanes="" shape="500.00,0.00 503.20,0.00"/>
    <junction id="W" type="dead_end" x="0.00" y="500.00" incLanes="" intLanes="" shape="0.00,500.00 0.00,496.80"/>
    <junction id="X" type="traffic_light" x="500.00" y="500.00" incLanes="sx_0 wx_0" intLanes=":X_0_0 :X_1_0 :X_2_0 :X_3_0" shape="500.00,504.00 503.20,504.00 503.64,501.78 504.20,501.00 504.98,500.44 505.98,500.11 507.20,500.00 507.20,496.80 504.98,496.36 504.20,495.80 503.64,495.02 503.31,494.02 503.20,492.80 500.00,492.80 499.56,495.02 499.00,495.80 498.22,496.36 497.22,496.69 496.00,496.80 496.00,500.00 498.22,500.44 499.00,501.00 499.56,501.78 499.89,502.78">
        <request index="0" response="0000" foes="0100" cont="0"/>
        <request index="1" response="0000" foes="1100" cont="0"/>
        <request index="2" response="0011" foes="0011" cont="0"/>
        <request index="3" response="0010" foes="0010" cont="0"/>
    </junction>

    <connection from="sx" to="xe" fromLane="0" toLane="0" via=":X_0_0" tl="X" linkIndex="0" dir="r" state="O"/>
    <connection from="sx" to="xn" fromLane="0" toLane="0" via=":X_1_0" tl="X" linkIndex="1" dir="s" state="O"/>
    <connection from="wx" to="xe" fromLane="0" toLane="0" via=":X_2_0" tl="X" linkIndex="2" dir="s" state="o"/>
    <connection from="wx" to="xn" fromLane="0" toLane="0" via=":X_3_0" tl="X" linkIndex="3" dir="l" state="o"/>

    <connection from=":X_0" to="xe" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":X_1" to="xn" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":X_2" to="xe" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":X_3" to="xn" fromLane="0" toLane="0" dir="l" state="M"/>

</net>
