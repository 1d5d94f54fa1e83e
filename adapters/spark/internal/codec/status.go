package codec

// StatusText says what a status other than 0 means.
func (d Dialect) StatusText(status int) string {
	meanings := protobufStatuses[:]
	if d == Hex {
		meanings = hexStatuses[:]
	}
	if status < len(meanings) && meanings[status] != "" {
		return meanings[status]
	}
	return "a reason that is not known"
}

// NoSuchBlock is the status of a request for an id that no block has.
func (d Dialect) NoSuchBlock() int {
	if d == Hex {
		return 64
	}
	return 41
}

// FailedToStore reports whether a status can come after a write has been applied
// to the running block: the store is full or faulty, or the block cannot be encoded.
func (d Dialect) FailedToStore(status int) bool {
	if d == Hex {
		return status == 12 || status == 16 || status >= 18 && status <= 22
	}
	return status == 5 || status == 14 || status >= 20 && status <= 26
}

var hexStatuses = [...]string{
	1:   "unknown error",
	4:   "the device is out of memory",
	8:   "stream error",
	9:   "the answer could not be written",
	10:  "the request could not be read",
	11:  "the data could not be decoded",
	12:  "the answer could not be encoded",
	16:  "the storage is full",
	17:  "the block is not in storage",
	18:  "a stored block has an invalid type",
	19:  "a stored block's size could not be read",
	20:  "a stored block could not be read",
	21:  "the storage could not be written",
	22:  "a stored block has a bad CRC",
	23:  "there was nothing to store",
	32:  "the block cannot be written",
	33:  "the block cannot be read",
	34:  "blocks of this type cannot be created",
	35:  "the block cannot be deleted",
	63:  "unknown command",
	64:  "no block has this id, or the id is not free",
	65:  "the block has another type",
	66:  "invalid groups",
	67:  "the request arrived damaged",
	68:  "the data was not accepted",
	69:  "invalid block pointer",
	200: "the block stays inactive",
}

var protobufStatuses = [...]string{
	1:  "unknown error",
	2:  "unknown command",
	3:  "not allowed",
	4:  "the device is out of memory",
	5:  "the storage is full",
	10: "network error",
	11: "the request could not be read",
	12: "the data could not be decoded",
	13: "the answer could not be written",
	14: "the answer could not be encoded",
	20: "storage error",
	21: "the storage could not be read",
	22: "stored data could not be decoded",
	23: "a stored block has a bad CRC",
	24: "the storage could not be written",
	25: "the data could not be encoded for storage",
	26: "storage access out of bounds",
	30: "the block cannot be written",
	31: "the block cannot be read",
	32: "blocks of this type cannot be created",
	33: "the block cannot be deleted",
	40: "invalid block",
	41: "no block has this id, or the id is not free",
	42: "the block has another type",
	43: "invalid block subtype",
	44: "the data was not accepted",
	45: "invalid block name",
	50: "invalid stored block",
	51: "the block is not in storage",
	52: "a stored block has an invalid type",
	53: "a stored block has an invalid subtype",
	54: "a stored block has invalid content",
	55: "a stored block has an invalid name",
	60: "another block has this id",
	61: "another block has this name",
}
