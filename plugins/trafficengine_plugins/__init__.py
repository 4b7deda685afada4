"""Every built-in plugin. They import only `trafficengine.plugin`, as a third party would."""
