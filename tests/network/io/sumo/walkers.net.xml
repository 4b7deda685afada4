<?xml version="1.0" encoding="UTF-8"?>

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="500.00,500.00" convBoundary="0.00,0.00,1000.00,1000.00" origBoundary="-500.00,-500.00,500.00,500.00" projParameter="!"/>

    <edge id=":X_0" function="internal">
        <lane id=":X_0_0" index="0" disallow="pedestrian" speed="6.51" length="9.03" shape="501.60,492.80 501.95,495.25 503.00,497.00 504.75,498.05 507.20,498.40"/>
    </edge>
    <edge id=":X_1" function="internal">
        <lane id=":X_1_0" index="0" disallow="pedestrian" speed="13.90" length="9.20" shape="501.60,492.80 501.60,502.00"/>
    </edge>
    <edge id=":X_2" function="internal">
        <lane id=":X_2_0" index="0" disallow="pedestrian" speed="13.90" length="9.20" shape="498.00,498.40 507.20,498.40"/>
    </edge>
    <edge id=":X_3" function="internal">
        <lane id=":X_3_0" index="0" disallow="pedestrian" speed="5.37" length="5.81" shape="498.00,498.40 499.58,498.62 500.70,499.30 501.38,500.42 501.60,502.00"/>
    </edge>
    <edge id=":X_c0" function="crossing" crossingEdges="sx">
        <lane id=":X_c0_0" index="0" allow="pedestrian" speed="2.78" length="3.20" width="4.00" shape="500.00,494.80 503.20,494.80" outlineShape="500.00,492.80 503.20,492.80 507.20,496.80 507.20,494.80 505.20,492.80 503.20,492.80 507.20,496.80 498.00,496.80 498.61,496.69 499.11,496.36 499.50,495.80 499.78,495.02 499.94,494.02"/>
    </edge>
    <edge id=":X_w1" function="walkingarea">
        <lane id=":X_w1_0" index="0" allow="pedestrian" speed="2.78" length="3.53" width="4.00" shape="507.20,496.80 507.20,494.80 505.20,492.80 503.20,492.80 503.31,494.02 503.64,495.02 504.20,495.80 504.98,496.36 505.98,496.69"/>
    </edge>
    <edge id=":X_w2" function="walkingarea">
        <lane id=":X_w2_0" index="0" allow="pedestrian" speed="2.78" length="2.16" width="4.00" shape="500.00,492.80 498.00,494.80 498.00,496.80 498.61,496.69 499.11,496.36 499.50,495.80 499.78,495.02 499.94,494.02"/>
    </edge>

    <edge id="sx" from="S" to="X" priority="-1">
        <lane id="sx_0" index="0" allow="pedestrian" speed="13.90" length="492.80" width="2.00" shape="504.20,0.00 504.20,492.80"/>
        <lane id="sx_1" index="1" disallow="pedestrian" speed="13.90" length="492.80" shape="501.60,0.00 501.60,492.80"/>
    </edge>
    <edge id="wx" from="W" to="X" priority="-1">
        <lane id="wx_0" index="0" allow="pedestrian" speed="13.90" length="498.00" width="2.00" shape="0.00,495.80 498.00,495.80"/>
        <lane id="wx_1" index="1" disallow="pedestrian" speed="13.90" length="498.00" shape="0.00,498.40 498.00,498.40"/>
    </edge>
    <edge id="xe" from="X" to="E" priority="-1">
        <lane id="xe_0" index="0" allow="pedestrian" speed="13.90" length="492.80" width="2.00" shape="507.20,495.80 1000.00,495.80"/>
        <lane id="xe_1" index="1" disallow="pedestrian" speed="13.90" length="492.80" shape="507.20,498.40 1000.00,498.40"/>
    </edge>
    <edge id="xn" from="X" to="N" priority="-1">
        <lane id="xn_0" index="0" allow="pedestrian" speed="13.90" length="498.00" width="2.00" shape="504.20,502.00 504.20,1000.00"/>
        <lane id="xn_1" index="1" disallow="pedestrian" speed="13.90" length="498.00" shape="501.60,502.00 501.60,1000.00"/>
    </edge>

    <tlLogic id="X" type="static" programID="0" offset="0">
        <phase duration="42" state="GGrrr"/>
        <phase duration="3"  state="yyrrr"/>
        <phase duration="37" state="rrGGG"/>
        <phase duration="5"  state="rrGGr"/>
        <phase duration="3"  state="rryyr"/>
    </tlLogic>

    <junction id="E" type="dead_end" x="1000.00" y="500.00" incLanes="xe_0 xe_1" intLanes="" shape="1000.00,494.80 1000.00,500.00"/>
    <junction id="N" type="dead_end" x="500.00" y="1000.00" incLanes="xn_0 xn_1" intLanes="" shape="505.20,1000.00 500.00,1000.00"/>
    <junction id="S" type="dead_end" x="500.00" y="0.00" incLanes="" intLanes="" shape="500.00,0.00 505.20,0.00"/>
    <junction id="W" type="dead_end" x="0.00" y="500.00" incLanes="" intLanes="" shape="0.00,500.00 0.00,494.80"/>
    <junction id="X" type="traffic_light" x="500.00" y="500.00" incLanes="sx_0 sx_1 wx_0 wx_1 :X_w2_0" intLanes=":X_0_0 :X_1_0 :X_2_0 :X_3_0 :X_c0_0" shape="500.00,502.00 505.20,502.00 505.42,500.89 505.70,500.50 506.09,500.22 506.59,500.06 507.20,500.00 507.20,494.80 506.09,494.58 505.70,494.30 505.42,493.91 505.26,493.41 505.20,492.80 500.00,492.80 499.78,493.91 499.50,494.30 499.11,494.58 498.61,494.74 498.00,494.80 498.00,500.00 499.11,500.22 499.50,500.50 499.78,500.89 499.94,501.39">
        <request index="0" response="10000" foes="10100" cont="0"/>
        <request index="1" response="10000" foes="11100" cont="0"/>
        <request index="2" response="00011" foes="00011" cont="0"/>
        <request index="3" response="00010" foes="00010" cont="0"/>
        <request index="4" response="00000" foes="00011" cont="0"/>
    </junction>

    <connection from="sx" to="xe" fromLane="1" toLane="1" via=":X_0_0" tl="X" linkIndex="0" dir="r" state="o"/>
    <connection from="sx" to="xn" fromLane="1" toLane="1" via=":X_1_0" tl="X" linkIndex="1" dir="s" state="o"/>
    <connection from="wx" to="xe" fromLane="1" toLane="1" via=":X_2_0" tl="X" linkIndex="2" dir="s" state="o"/>
    <connection from="wx" to="xn" fromLane="1" toLane="1" via=":X_3_0" tl="X" linkIndex="3" dir="l" state="o"/>

    <connection from=":X_0" to="xe" fromLane="0" toLane="1" dir="r" state="M"/>
    <connection from=":X_1" to="xn" fromLane="0" toLane="1" dir="s" state="M"/>
    <connection from=":X_2" to="xe" fromLane="0" toLane="1" dir="s" state="M"/>
    <connection from=":X_3" to="xn" fromLane="0" toLane="1" dir="l" state="M"/>

    <connection from=":X_c0" to=":X_w1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":X_w1" to="xe" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from="sx" to=":X_w1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":X_w2" to=":X_c0" fromLane="0" toLane="0" tl="X" linkIndex="4" dir="s" state="M"/>
    <connection from="wx" to=":X_w2" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
