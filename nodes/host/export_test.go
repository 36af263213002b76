package host

// Age makes the files due to be read again.
func (c *Credentials) Age() { c.checked = c.checked.Add(-reloadInterval) }
