package arbor

var (
	Unsigned  = (*Node).unsigned
	ScreenKey = screenKey
)
