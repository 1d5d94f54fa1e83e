package bridge

import "encoding/json"

// savedIdentity outlasts a restart, because a power cut is when addresses get swapped.
type savedIdentity struct {
	SerialNumber string `json:"serial_number"`
	// Address is where Link led, if that is an mdns:// one.
	Link    string `json:"link,omitempty"`
	Address string `json:"address,omitempty"`
}

func (d *device) identityDocument() string {
	return "identity-" + d.config.Load().Protocol + "-" + d.name
}

// loadIdentity and saveIdentity run on the supervisor's goroutine.
func (d *device) loadIdentity() {
	var saved savedIdentity
	document, err := d.bridge.options.Store.Load(d.identityDocument())
	if err == nil && document != nil {
		err = json.Unmarshal(document, &saved)
	}
	if err != nil {
		d.log.Warn("the device's last identity cannot be read, so a change would go unnoticed", "error", err)
		return
	}
	d.savedIdentity = saved
	if saved.Link == d.config.Load().Link {
		d.lastGood.setAddress(saved.Address, saved.SerialNumber)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.identity.last[0] = saved.SerialNumber
}

func (d *device) saveIdentity(serialNumber, address string) {
	now := savedIdentity{SerialNumber: serialNumber}
	if address != "" {
		now.Link, now.Address = d.config.Load().Link, address
	}
	if serialNumber == "" || now == d.savedIdentity {
		return
	}
	document, err := json.Marshal(now)
	if err == nil {
		err = d.bridge.options.Store.Save(d.identityDocument(), document)
	}
	if err != nil {
		d.log.Warn("the device's identity cannot be saved", "error", err)
		return
	}
	d.savedIdentity = now
}
