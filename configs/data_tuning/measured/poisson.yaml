gain: auto
offset: auto
