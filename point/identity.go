package point

// InfoSerialNumber is the key of [Reporter.SetInfo] that tells one device from
// another. A device that has such a number reports it in every session, before
// Open returns and before the adapter changes anything: until then, a device whose
// serial number is configured has read-only access and its reports are held back.
const InfoSerialNumber = "serial_number"
