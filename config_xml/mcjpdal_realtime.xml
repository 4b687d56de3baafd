<?xml version="1.0" encoding="UTF-8"?>
<!-- Cartesian real-time series (time is the repetition counter), to DICOM.
     For retrospective gating, averages, or counters that do not start at 0, use mcjpdal_lines.xml. -->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_dicom</dll><classname>DicomImageWriter</classname></writer>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <!-- These two whiten, and consume the noise readouts.
         The first stands in where NoiseAdjustGadget would fail, as without a patientID. It takes no settings. -->
    <external>
      <execute type="python" name="mcjpdal_gadget" target="reconstruct"/>
      <writers><writer><dll>gadgetron_core_writers</dll><classname>AcquisitionWriter</classname></writer></writers>
      <configuration stage="noise"/>
    </external>
    <gadget><dll>gadgetron_mricore</dll><classname>NoiseAdjustGadget</classname></gadget>
    <gadget><dll>gadgetron_mricore</dll><classname>AsymmetricEchoAdjustROGadget</classname></gadget>
    <gadget><dll>gadgetron_mricore</dll><classname>RemoveROOversamplingGadget</classname></gadget>
    <!-- All frames must arrive together, so nothing triggers before the end of the scan. -->
    <gadget><dll>gadgetron_mricore</dll><classname>AcquisitionAccumulateTriggerGadget</classname>
      <property name="trigger_dimension" value="none"/>
      <property name="sorting_dimension" value="none"/>
    </gadget>
    <gadget><dll>gadgetron_mricore</dll><classname>BucketToBufferGadget</classname>
      <property name="N_dimension" value="repetition"/>
      <property name="S_dimension" value="none"/>
      <property name="split_slices" value="true"/>
      <property name="ignore_segment" value="true"/>
    </gadget>
    <external>
      <execute type="python" name="mcjpdal_gadget" target="reconstruct"/>
      <configuration>
        <property name="chain_output" value="dicom"/>
        <!-- Any setting goes here; see docs/settings.md. -->
        <property name="quality" value="balanced"/>
      </configuration>
    </external>
    <gadget><dll>gadgetron_dicom</dll><classname>DicomFinishGadget</classname></gadget>
  </stream>
</configuration>
