package thingset

import (
	"context"
	"errors"
	"slices"
	"time"

	"edgebridge/point"
)

// retry repeats a request that is safe to repeat, so that one damaged message or
// one busy moment does not undo a whole discovery.
func retry(request func() error) error {
	const tries = 3
	err := request()
	for try := 1; try < tries && mayPass(err); try++ {
		err = request()
	}
	return err
}

// laterTries are made with waits that double from a second. They are limited
// because some write to flash.
const laterTries = 10

// setupTask is a part of connecting that has failed for a reason that may pass.
type setupTask struct {
	// failure says what is missing without it, and tells tasks apart.
	failure string
	run     func(context.Context) error
	tries   int
	due     time.Time
}

// setUp runs a part of connecting that the device can be online without. If it fails
// for a reason that may pass, later polls try again. Other errors are returned.
func (s *session) setUp(ctx context.Context, failure string, run func(context.Context) error) error {
	s.dropTask(failure)
	err := retry(func() error { return run(ctx) })
	if linkIsSilent := errors.Is(err, errNotSent) && !refused(err); !mayPass(err) || linkIsSilent {
		return err
	}
	s.warn(failure+"; it will be tried again", err)
	s.tasks = append(s.tasks, &setupTask{failure: failure, run: run})
	return nil
}

// hasTask is also true of a task that has been given up.
func (s *session) hasTask(failure string) bool {
	return slices.ContainsFunc(s.tasks, func(task *setupTask) bool { return task.failure == failure })
}

func (s *session) dropTask(failure string) {
	s.tasks = slices.DeleteFunc(s.tasks, func(task *setupTask) bool { return task.failure == failure })
}

// resumeSetup runs the tasks that are due.
func (s *session) resumeSetup(ctx context.Context) error {
	for _, task := range slices.Clone(s.tasks) {
		if task.tries == laterTries || time.Now().Before(task.due) {
			continue
		}
		err := task.run(ctx)
		task.due = time.Now().Add(time.Second << task.tries)
		switch task.tries++; {
		case err == nil:
			s.dropTask(task.failure)
		case point.CodeOf(err) == "":
			return err
		case !mayPass(err) || task.tries == laterTries:
			task.tries = laterTries
			s.warn(task.failure+"; it will not be tried again before the next connect", err)
		}
	}
	return nil
}

// onNode starts a message with the name of the node behind a gateway, or on a bus, that it is about.
func onNode(nodeRoot *object, message string) string {
	if nodeRoot.path == "" {
		return message
	}
	return nodeRoot.path + ": " + message
}
