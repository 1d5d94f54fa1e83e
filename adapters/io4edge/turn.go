package io4edge

// turn is a lock that is held across requests. It is a channel, because a simulated
// clock stands still while any goroutine waits for a mutex.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take()    { t <- struct{}{} }
func (t turn) release() { <-t }
