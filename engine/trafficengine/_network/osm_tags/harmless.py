"""Tags that are known not to change the traffic of cars. Any other that is not used is warned of."""

import re

# These, and all that begin with one of them and a colon.
FAMILIES = re.compile(
    r"(\w+_)?(name|ref)(_\d)?|note|fixme|checkme|filming|guidepost|source|description|comment|wiki\w+|website|image|mapillary|panoramax|created_by"
    r"|check_date|survey|(start|end|opening)_date|history|was|old|removed|disused|abandoned|razed|proposed|planned"
    r"|addr|is_in|postal_code|operator|owner(ship)?|network|tiger|tmc|gnis|nhs|hfcs|massgis|attribution|noname|noref"
    r"|lit|surface|smoothness|tracktype|paving_stones|sett|material|snowplowing|winter_service|colou?r"
    r"|sidewalk|footway|foot|cycleway|bicycle|bicycle_road|cyclestreet|class|mtb|[lrn]cn|horse|ski|inline_skates|dog"
    r"|segregated|wheelchair|tactile_paving|kerb|handrail|ramp|parking|shoulder|verge|lane_markings|divider|placement"
    r"|bridge|tunnel|layer|level|covered|cutting|embankment|incline|ele|indoor|location|area|embedded_rails|trolley_wire"
    r"|destination|traffic_sign|noexit|dual_carriageway|expressway|motorroad|heritage|historic|tourism|public_transport"
)
_OF_ANY = (
    rf"({FAMILIES.pattern})(:\*)?|(?!.*conditional).*:(bicycle|foot|moped|mofa|note|source|date|ref|signed)(:.*)?"
    r"|bus|psv|taxi|tram|moped|mofa|emergency|oneway:(bus|psv|taxi)|timestamp|version|changeset|user|uid|(osm_)?type"
)
OF_WAYS = re.compile(
    rf"{_OF_ANY}|service|(maxspeed|width|lanes):(type|advisory|carriageway|source|lanes)(:\w+ward)?|est_width"
    r"|zone:(traffic|maxspeed|parking)|implicit|code|z_order|speed_kph|travel_time|bearing|grade(_abs)?"
)
OF_NODES = re.compile(
    rf"{_OF_ANY}|highway=(crossing|turning_circle|turning_loop|motorway_junction|bus_stop|street_lamp|milestone"
    r"|passing_place|emergency_bay|emergency_access_point|elevator|traffic_mirror|speed_camera)"
    r"|crossing=(no|unmarked|marked|uncontrolled|zebra|island|informal)|crossing:(island|markings)|railway=(switch|tram_stop)"
    r"|barrier=(kerb|entrance|cattle_grid)|traffic_signals:(sound|vibration|arrow|minimap|floor_vibration|countdown)"
    r"|distance|curb|button_operated|(traffic_signals:)?direction|entrance|door|amenity|shelter|bench|bin|junction|elevation|cluster"
)


def by_family(counts: dict[str, int]) -> dict[str, int]:
    """`name:fi` and `name:sv` are listed as one `name:*`, with the count of the commonest. So are very long keys."""
    families: dict[str, int] = {}
    for key, count in counts.items():
        parts = key.split(":")
        kept = 1 if FAMILIES.fullmatch(parts[0]) else 2 if len(parts) > 4 else len(parts)
        name = ":".join(parts[:kept]) + ":*" * (len(parts) > kept)
        families[name] = max(count, families.get(name, 0))
    return families
