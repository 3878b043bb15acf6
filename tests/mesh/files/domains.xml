<?xml version="1.0"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh celltype="triangle" dim="2">
    <vertices size="46">
      <vertex index="0" x="0.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="1" x="3.333333333333333e-01" y="0.000000000000000e+00" />
      <vertex index="2" x="6.666666666666666e-01" y="0.000000000000000e+00" />
      <vertex index="3" x="1.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="4" x="1.333333333333333e+00" y="0.000000000000000e+00" />
      <vertex index="5" x="1.666666666666667e+00" y="0.000000000000000e+00" />
      <vertex index="6" x="2.000000000000000e+00" y="0.000000000000000e+00" />
      <vertex index="7" x="0.000000000000000e+00" y="3.333333333333333e-01" />
      <vertex index="8" x="3.333333333333333e-01" y="3.333333333333333e-01" />
      <vertex index="9" x="6.666666666666666e-01" y="3.333333333333333e-01" />
      <vertex index="10" x="1.000000000000000e+00" y="3.333333333333333e-01" />
      <vertex index="11" x="1.333333333333333e+00" y="3.333333333333333e-01" />
      <vertex index="12" x="1.666666666666667e+00" y="3.333333333333333e-01" />
      <vertex index="13" x="2.000000000000000e+00" y="3.333333333333333e-01" />
      <vertex index="14" x="0.000000000000000e+00" y="6.666666666666666e-01" />
      <vertex index="15" x="3.333333333333333e-01" y="6.666666666666666e-01" />
      <vertex index="16" x="6.666666666666666e-01" y="6.666666666666666e-01" />
      <vertex index="17" x="1.000000000000000e+00" y="6.666666666666666e-01" />
      <vertex index="18" x="1.333333333333333e+00" y="6.666666666666666e-01" />
      <vertex index="19" x="1.666666666666667e+00" y="6.666666666666666e-01" />
      <vertex index="20" x="2.000000000000000e+00" y="6.666666666666666e-01" />
      <vertex index="21" x="0.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="22" x="3.333333333333333e-01" y="1.000000000000000e+00" />
      <vertex index="23" x="6.666666666666666e-01" y="1.000000000000000e+00" />
      <vertex index="24" x="1.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="25" x="1.333333333333333e+00" y="1.000000000000000e+00" />
      <vertex index="26" x="1.666666666666667e+00" y="1.000000000000000e+00" />
      <vertex index="27" x="2.000000000000000e+00" y="1.000000000000000e+00" />
      <vertex index="28" x="1.666666666666667e-01" y="1.666666666666667e-01" />
      <vertex index="29" x="5.000000000000000e-01" y="1.666666666666667e-01" />
      <vertex index="30" x="8.333333333333334e-01" y="1.666666666666667e-01" />
      <vertex index="31" x="1.166666666666667e+00" y="1.666666666666667e-01" />
      <vertex index="32" x="1.500000000000000e+00" y="1.666666666666667e-01" />
      <vertex index="33" x="1.833333333333333e+00" y="1.666666666666667e-01" />
      <vertex index="34" x="1.666666666666667e-01" y="5.000000000000000e-01" />
      <vertex index="35" x="5.000000000000000e-01" y="5.000000000000000e-01" />
      <vertex index="36" x="8.333333333333334e-01" y="5.000000000000000e-01" />
      <vertex index="37" x="1.166666666666667e+00" y="5.000000000000000e-01" />
      <vertex index="38" x="1.500000000000000e+00" y="5.000000000000000e-01" />
      <vertex index="39" x="1.833333333333333e+00" y="5.000000000000000e-01" />
      <vertex index="40" x="1.666666666666667e-01" y="8.333333333333334e-01" />
      <vertex index="41" x="5.000000000000000e-01" y="8.333333333333334e-01" />
      <vertex index="42" x="8.333333333333334e-01" y="8.333333333333334e-01" />
      <vertex index="43" x="1.166666666666667e+00" y="8.333333333333334e-01" />
      <vertex index="44" x="1.500000000000000e+00" y="8.333333333333334e-01" />
      <vertex index="45" x="1.833333333333333e+00" y="8.333333333333334e-01" />
    </vertices>
    <cells size="72">
      <triangle index="0" v0="0" v1="1" v2="28" />
      <triangle index="1" v0="0" v1="7" v2="28" />
      <triangle index="2" v0="1" v1="8" v2="28" />
      <triangle index="3" v0="7" v1="8" v2="28" />
      <triangle index="4" v0="1" v1="2" v2="29" />
      <triangle index="5" v0="1" v1="8" v2="29" />
      <triangle index="6" v0="2" v1="9" v2="29" />
      <triangle index="7" v0="8" v1="9" v2="29" />
      <triangle index="8" v0="2" v1="3" v2="30" />
      <triangle index="9" v0="2" v1="9" v2="30" />
      <triangle index="10" v0="3" v1="10" v2="30" />
      <triangle index="11" v0="9" v1="10" v2="30" />
      <triangle index="12" v0="3" v1="4" v2="31" />
      <triangle index="13" v0="3" v1="10" v2="31" />
      <triangle index="14" v0="4" v1="11" v2="31" />
      <triangle index="15" v0="10" v1="11" v2="31" />
      <triangle index="16" v0="4" v1="5" v2="32" />
      <triangle index="17" v0="4" v1="11" v2="32" />
      <triangle index="18" v0="5" v1="12" v2="32" />
      <triangle index="19" v0="11" v1="12" v2="32" />
      <triangle index="20" v0="5" v1="6" v2="33" />
      <triangle index="21" v0="5" v1="12" v2="33" />
      <triangle index="22" v0="6" v1="13" v2="33" />
      <triangle index="23" v0="12" v1="13" v2="33" />
      <triangle index="24" v0="7" v1="8" v2="34" />
      <triangle index="25" v0="7" v1="14" v2="34" />
      <triangle index="26" v0="8" v1="15" v2="34" />
      <triangle index="27" v0="14" v1="15" v2="34" />
      <triangle index="28" v0="8" v1="9" v2="35" />
      <triangle index="29" v0="8" v1="15" v2="35" />
      <triangle index="30" v0="9" v1="16" v2="35" />
      <triangle index="31" v0="15" v1="16" v2="35" />
      <triangle index="32" v0="9" v1="10" v2="36" />
      <triangle index="33" v0="9" v1="16" v2="36" />
      <triangle index="34" v0="10" v1="17" v2="36" />
      <triangle index="35" v0="16" v1="17" v2="36" />
      <triangle index="36" v0="10" v1="11" v2="37" />
      <triangle index="37" v0="10" v1="17" v2="37" />
      <triangle index="38" v0="11" v1="18" v2="37" />
      <triangle index="39" v0="17" v1="18" v2="37" />
      <triangle index="40" v0="11" v1="12" v2="38" />
      <triangle index="41" v0="11" v1="18" v2="38" />
      <triangle index="42" v0="12" v1="19" v2="38" />
      <triangle index="43" v0="18" v1="19" v2="38" />
      <triangle index="44" v0="12" v1="13" v2="39" />
      <triangle index="45" v0="12" v1="19" v2="39" />
      <triangle index="46" v0="13" v1="20" v2="39" />
      <triangle index="47" v0="19" v1="20" v2="39" />
      <triangle index="48" v0="14" v1="15" v2="40" />
      <triangle index="49" v0="14" v1="21" v2="40" />
      <triangle index="50" v0="15" v1="22" v2="40" />
      <triangle index="51" v0="21" v1="22" v2="40" />
      <triangle index="52" v0="15" v1="16" v2="41" />
      <triangle index="53" v0="15" v1="22" v2="41" />
      <triangle index="54" v0="16" v1="23" v2="41" />
      <triangle index="55" v0="22" v1="23" v2="41" />
      <triangle index="56" v0="16" v1="17" v2="42" />
      <triangle index="57" v0="16" v1="23" v2="42" />
      <triangle index="58" v0="17" v1="24" v2="42" />
      <triangle index="59" v0="23" v1="24" v2="42" />
      <triangle index="60" v0="17" v1="18" v2="43" />
      <triangle index="61" v0="17" v1="24" v2="43" />
      <triangle index="62" v0="18" v1="25" v2="43" />
      <triangle index="63" v0="24" v1="25" v2="43" />
      <triangle index="64" v0="18" v1="19" v2="44" />
      <triangle index="65" v0="18" v1="25" v2="44" />
      <triangle index="66" v0="19" v1="26" v2="44" />
      <triangle index="67" v0="25" v1="26" v2="44" />
      <triangle index="68" v0="19" v1="20" v2="45" />
      <triangle index="69" v0="19" v1="26" v2="45" />
      <triangle index="70" v0="20" v1="27" v2="45" />
      <triangle index="71" v0="26" v1="27" v2="45" />
    </cells>
    <data />
    <domains>
      <mesh_value_collection name="m" type="uint" dim="1" size="18">
        <value cell_index="0" local_entity="2" value="3" />
        <value cell_index="1" local_entity="2" value="1" />
        <value cell_index="4" local_entity="2" value="3" />
        <value cell_index="8" local_entity="2" value="3" />
        <value cell_index="12" local_entity="2" value="3" />
        <value cell_index="16" local_entity="2" value="3" />
        <value cell_index="20" local_entity="2" value="3" />
        <value cell_index="22" local_entity="2" value="2" />
        <value cell_index="25" local_entity="2" value="1" />
        <value cell_index="46" local_entity="2" value="2" />
        <value cell_index="49" local_entity="2" value="1" />
        <value cell_index="51" local_entity="2" value="3" />
        <value cell_index="55" local_entity="2" value="3" />
        <value cell_index="59" local_entity="2" value="3" />
        <value cell_index="63" local_entity="2" value="3" />
        <value cell_index="67" local_entity="2" value="3" />
        <value cell_index="70" local_entity="2" value="2" />
        <value cell_index="71" local_entity="2" value="3" />
      </mesh_value_collection>
      <mesh_value_collection name="m" type="uint" dim="2" size="72">
        <value cell_index="0" local_entity="0" value="1" />
        <value cell_index="1" local_entity="0" value="1" />
        <value cell_index="2" local_entity="0" value="1" />
        <value cell_index="3" local_entity="0" value="1" />
        <value cell_index="4" local_entity="0" value="1" />
        <value cell_index="5" local_entity="0" value="1" />
        <value cell_index="6" local_entity="0" value="1" />
        <value cell_index="7" local_entity="0" value="1" />
        <value cell_index="8" local_entity="0" value="1" />
        <value cell_index="9" local_entity="0" value="1" />
        <value cell_index="10" local_entity="0" value="1" />
        <value cell_index="11" local_entity="0" value="1" />
        <value cell_index="12" local_entity="0" value="2" />
        <value cell_index="13" local_entity="0" value="2" />
        <value cell_index="14" local_entity="0" value="2" />
        <value cell_index="15" local_entity="0" value="2" />
        <value cell_index="16" local_entity="0" value="2" />
        <value cell_index="17" local_entity="0" value="2" />
        <value cell_index="18" local_entity="0" value="2" />
        <value cell_index="19" local_entity="0" value="2" />
        <value cell_index="20" local_entity="0" value="2" />
        <value cell_index="21" local_entity="0" value="2" />
        <value cell_index="22" local_entity="0" value="2" />
        <value cell_index="23" local_entity="0" value="2" />
        <value cell_index="24" local_entity="0" value="1" />
        <value cell_index="25" local_entity="0" value="1" />
        <value cell_index="26" local_entity="0" value="1" />
        <value cell_index="27" local_entity="0" value="1" />
        <value cell_index="28" local_entity="0" value="1" />
        <value cell_index="29" local_entity="0" value="1" />
        <value cell_index="30" local_entity="0" value="1" />
        <value cell_index="31" local_entity="0" value="1" />
        <value cell_index="32" local_entity="0" value="1" />
        <value cell_index="33" local_entity="0" value="1" />
        <value cell_index="34" local_entity="0" value="1" />
        <value cell_index="35" local_entity="0" value="1" />
        <value cell_index="36" local_entity="0" value="2" />
        <value cell_index="37" local_entity="0" value="2" />
        <value cell_index="38" local_entity="0" value="2" />
        <value cell_index="39" local_entity="0" value="2" />
        <value cell_index="40" local_entity="0" value="2" />
        <value cell_index="41" local_entity="0" value="2" />
        <value cell_index="42" local_entity="0" value="2" />
        <value cell_index="43" local_entity="0" value="2" />
        <value cell_index="44" local_entity="0" value="2" />
        <value cell_index="45" local_entity="0" value="2" />
        <value cell_index="46" local_entity="0" value="2" />
        <value cell_index="47" local_entity="0" value="2" />
        <value cell_index="48" local_entity="0" value="1" />
        <value cell_index="49" local_entity="0" value="1" />
        <value cell_index="50" local_entity="0" value="1" />
        <value cell_index="51" local_entity="0" value="1" />
        <value cell_index="52" local_entity="0" value="1" />
        <value cell_index="53" local_entity="0" value="1" />
        <value cell_index="54" local_entity="0" value="1" />
        <value cell_index="55" local_entity="0" value="1" />
        <value cell_index="56" local_entity="0" value="1" />
        <value cell_index="57" local_entity="0" value="1" />
        <value cell_index="58" local_entity="0" value="1" />
        <value cell_index="59" local_entity="0" value="1" />
        <value cell_index="60" local_entity="0" value="2" />
        <value cell_index="61" local_entity="0" value="2" />
        <value cell_index="62" local_entity="0" value="2" />
        <value cell_index="63" local_entity="0" value="2" />
        <value cell_index="64" local_entity="0" value="2" />
        <value cell_index="65" local_entity="0" value="2" />
        <value cell_index="66" local_entity="0" value="2" />
        <value cell_index="67" local_entity="0" value="2" />
        <value cell_index="68" local_entity="0" value="2" />
        <value cell_index="69" local_entity="0" value="2" />
        <value cell_index="70" local_entity="0" value="2" />
        <value cell_index="71" local_entity="0" value="2" />
      </mesh_value_collection>
    </domains>
  </mesh>
</dolfin>
