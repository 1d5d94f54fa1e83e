package point

// BadFrameExplainer is a [Host] that can tell users why a link carries only bad frames.
type BadFrameExplainer interface {
	// ExplainBadFrame says what is wrong with the frame whose fault is counted next,
	// and the likely mistake. The text must hold no secret.
	ExplainBadFrame(detail string)
}
