<?xml version="1.0" encoding="UTF-8"?>
<?xml-model href="https://pds.nasa.gov/pds4/pds/v1/PDS4_PDS_1L00.sch" schematypens="http://purl.oclc.org/dsdl/schematron"?>
<Product_Ancillary xmlns="http://pds.nasa.gov/pds4/pds/v1" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="http://pds.nasa.gov/pds4/pds/v1 https://pds.nasa.gov/pds4/pds/v1/PDS4_PDS_1L00.xsd">
  <Identification_Area>
    <logical_identifier>urn:nasa:pds:selenodesy:catalogs:points</logical_identifier>
    <version_id>1.0</version_id>
    <title>Lunar control catalogue of 6 points in the ME frame</title>
    <information_model_version>1.21.0.0</information_model_version>
    <product_class>Product_Ancillary</product_class>
  </Identification_Area>
  <Context_Area>
    <comment>selenodesy_catalog: {"format": 1, "written_by": "selenodesy 0.1.0", "frame": "ME", "pa_to_me": [[0.999999873254714, -0.00032928542237557117, 0.0003808696186713873], [0.000329286000210947, 0.9999999457843058, -1.4544409378362703e-06], [-0.000380869119096078, 1.5798557868269075e-06, 0.9999999274681064]], "provenance": {"ephemeris": "de421", "rotation": "ephemeris", "epoch": "2000-01-01T12:00:00.000 TDB", "inputs": {"project.toml": "641d8f11102c2df7bc4c9f40c0d7b79e07de97e16b061857f303ec2ad880c606", "points.csv": "29275b3fbe05a942ee959c667719e770f41b4731603a27a2ddc004e10f21f58c", "cameras.csv": "2684951b6c813e46ece024d5715240eb5485a9841dd33cf2a3373e595de2a87e", "bundles.csv": "53e6320531eab916eaf6a151b47d21f57ab40b0fa2ceb52fce4b935cc8ee4bed", "rays.csv": "8cfbec9e55b001976c8612ea5ba1137cb961615bd2b8d0cebbf3fbca0f4ebc34"}, "version": "0.1.0"}}</comment>
    <Target_Identification>
      <name>Moon</name>
      <type>Satellite</type>
    </Target_Identification>
  </Context_Area>
  <File_Area_Ancillary>
    <File>
      <file_name>points.tab</file_name>
      <md5_checksum>516982173da32244539a57e78cad7992</md5_checksum>
    </File>
    <Table_Character>
      <name>points</name>
      <offset unit="byte">0</offset>
      <records>6</records>
      <record_delimiter>Carriage-Return Line-Feed</record_delimiter>
      <Record_Character>
        <fields>30</fields>
        <groups>0</groups>
        <record_length unit="byte">521</record_length>
        <Field_Character>
          <name>point</name>
          <field_number>1</field_number>
          <field_location unit="byte">1</field_location>
          <data_type>UTF8_String</data_type>
          <field_length unit="byte">2</field_length>
          <description>Name of the control point.</description>
        </Field_Character>
        <Field_Character>
          <name>frame</name>
          <field_number>2</field_number>
          <field_location unit="byte">4</field_location>
          <data_type>UTF8_String</data_type>
          <field_length unit="byte">2</field_length>
          <description>Moon-fixed frame of the row: PA (principal axes) or ME (mean Earth).</description>
        </Field_Character>
        <Field_Character>
          <name>x_m</name>
          <field_number>3</field_number>
          <field_location unit="byte">7</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Moon-fixed Cartesian coordinate.</description>
        </Field_Character>
        <Field_Character>
          <name>y_m</name>
          <field_number>4</field_number>
          <field_location unit="byte">26</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Moon-fixed Cartesian coordinate.</description>
        </Field_Character>
        <Field_Character>
          <name>z_m</name>
          <field_number>5</field_number>
          <field_location unit="byte">45</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">17</field_length>
          <unit>m</unit>
          <description>Moon-fixed Cartesian coordinate.</description>
        </Field_Character>
        <Field_Character>
          <name>lon_deg</name>
          <field_number>6</field_number>
          <field_location unit="byte">63</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>deg</unit>
          <description>East longitude.</description>
        </Field_Character>
        <Field_Character>
          <name>lat_deg</name>
          <field_number>7</field_number>
          <field_location unit="byte">82</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>deg</unit>
          <description>Planetocentric latitude.</description>
        </Field_Character>
        <Field_Character>
          <name>radius_m</name>
          <field_number>8</field_number>
          <field_location unit="byte">101</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Distance from the Moon's centre of mass.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_x_m</name>
          <field_number>9</field_number>
          <field_location unit="byte">120</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_y_m</name>
          <field_number>10</field_number>
          <field_location unit="byte">139</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_z_m</name>
          <field_number>11</field_number>
          <field_location unit="byte">158</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_east_m</name>
          <field_number>12</field_number>
          <field_location unit="byte">177</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_north_m</name>
          <field_number>13</field_number>
          <field_location unit="byte">196</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_up_m</name>
          <field_number>14</field_number>
          <field_location unit="byte">215</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_xx_m2</name>
          <field_number>15</field_number>
          <field_location unit="byte">234</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_xy_m2</name>
          <field_number>16</field_number>
          <field_location unit="byte">253</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_xz_m2</name>
          <field_number>17</field_number>
          <field_location unit="byte">272</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_yy_m2</name>
          <field_number>18</field_number>
          <field_location unit="byte">291</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_yz_m2</name>
          <field_number>19</field_number>
          <field_location unit="byte">310</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_zz_m2</name>
          <field_number>20</field_number>
          <field_location unit="byte">329</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance.</description>
        </Field_Character>
        <Field_Character>
          <name>rays</name>
          <field_number>21</field_number>
          <field_location unit="byte">348</field_location>
          <data_type>ASCII_Integer</data_type>
          <field_length unit="byte">1</field_length>
          <description>Number of accepted rays.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_formal_x_m</name>
          <field_number>22</field_number>
          <field_location unit="byte">350</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_formal_y_m</name>
          <field_number>23</field_number>
          <field_location unit="byte">369</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>sigma_formal_z_m</name>
          <field_number>24</field_number>
          <field_location unit="byte">388</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m</unit>
          <description>Standard deviation without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_formal_xx_m2</name>
          <field_number>25</field_number>
          <field_location unit="byte">407</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_formal_xy_m2</name>
          <field_number>26</field_number>
          <field_location unit="byte">426</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_formal_xz_m2</name>
          <field_number>27</field_number>
          <field_location unit="byte">445</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_formal_yy_m2</name>
          <field_number>28</field_number>
          <field_location unit="byte">464</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_formal_yz_m2</name>
          <field_number>29</field_number>
          <field_location unit="byte">483</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance without the part due to considered parameters.</description>
        </Field_Character>
        <Field_Character>
          <name>cov_formal_zz_m2</name>
          <field_number>30</field_number>
          <field_location unit="byte">502</field_location>
          <data_type>ASCII_Real</data_type>
          <field_length unit="byte">18</field_length>
          <unit>m**2</unit>
          <description>Covariance without the part due to considered parameters.</description>
        </Field_Character>
      </Record_Character>
    </Table_Character>
  </File_Area_Ancillary>
</Product_Ancillary>
