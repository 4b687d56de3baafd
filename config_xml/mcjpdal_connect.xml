<?xml version="1.0" encoding="UTF-8"?>
<!-- As mcjpdal_lines.xml, through a warm gadget server, so that no scan waits for Python to start.
     Start that server first; see docs/gadgetron.md. -->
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
      <connect address="127.0.0.1" port="9003"/>
      <writers><writer><dll>gadgetron_core_writers</dll><classname>AcquisitionWriter</classname></writer></writers>
      <configuration stage="noise"/>
    </external>
    <gadget><dll>gadgetron_mricore</dll><classname>NoiseAdjustGadget</classname></gadget>
    <external>
      <connect address="127.0.0.1" port="9003"/>
      <configuration>
        <property name="chain_output" value="dicom"/>
        <!-- Settings here override the server's own, as in: <property name="quality" value="fast"/> -->
      </configuration>
    </external>
    <gadget><dll>gadgetron_dicom</dll><classname>DicomFinishGadget</classname></gadget>
  </stream>
</configuration>
