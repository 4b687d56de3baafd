<?xml version="1.0" encoding="UTF-8"?>
<!-- Any supported scan, spirals and stacks too, to DICOM. The readouts go to mcjpdal one by one, so none is
     overwritten or dropped in a buffer, and a slice is solved while the next is acquired. -->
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
