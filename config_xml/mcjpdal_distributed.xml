<?xml version="1.0" encoding="UTF-8"?>
<!-- Any supported scan, to DICOM, with the slices spread over several machines; see docs/gadgetron.md.
     GADGETRON_REMOTE_WORKER_COMMAND must print the workers, as a JSON list of "host:port".
     Each machine, this one too, runs a gadget server. -->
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
    <!-- Whiten here: the noise readouts would reach one worker only.
         The first stands in where NoiseAdjustGadget would fail, as without a patientID. It takes no settings. -->
    <external>
      <connect address="127.0.0.1" port="9003"/>
      <writers><writer><dll>gadgetron_core_writers</dll><classname>AcquisitionWriter</classname></writer></writers>
      <configuration stage="noise"/>
    </external>
    <gadget><dll>gadgetron_mricore</dll><classname>NoiseAdjustGadget</classname></gadget>
    <distributed>
      <readers>
        <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
        <reader><dll>gadgetron_core_readers</dll><classname>ImageReader</classname></reader>
      </readers>
      <writers>
        <writer><dll>gadgetron_core_writers</dll><classname>AcquisitionWriter</classname></writer>
        <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
      </writers>
      <distributor><dll>gadgetron_core_distributed</dll><classname>AcquisitionDistributor</classname>
        <property name="parallel_dimension" value="slice"/>
      </distributor>
      <stream>
        <!-- On a worker, execute fails, and connect loses its address and its configuration.
             So each worker runs its own gadget server on loopback, and the settings go to that server. -->
        <external>
          <connect port="9003"/>
        </external>
      </stream>
    </distributed>
    <!-- A worker's error arrives as an image. This turns it back. -->
    <external>
      <connect address="127.0.0.1" port="9003"/>
      <writers><writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer></writers>
      <configuration stage="errors"/>
    </external>
    <gadget><dll>gadgetron_dicom</dll><classname>DicomFinishGadget</classname></gadget>
  </stream>
</configuration>
