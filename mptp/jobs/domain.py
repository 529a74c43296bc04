"""The domain that jobs stand for. It fits the routing model of planner/orders/.

A line that ends with a tag such as `#battery` is written only for jobs that use that feature, so that a simple list of
jobs gets a simple domain, and a quick search.
"""

import re
from collections.abc import Collection

from mptp.base.settings import BridgeNames

NAME = "mptp-jobs"
POSITION = "robot_at"
LENGTH = "distance"

_TEXT = f"""\
; Visits and deliveries. Solve it with: mptp solve domain.pddl problem.pddl --world WORLD.yaml
; While the domain is named {NAME}, mptp takes ({POSITION} ...) for where a robot is, makes a place for each
; robot's start, takes doors to be open, and matches a region such as "Ward 3" with the object ward-3.
(define (domain {NAME})
  (:requirements :typing :durative-actions :numeric-fluents :timed-initial-literals)
  (:types robot place job)
  (:predicates
    (robot_at ?r - robot ?p - place)
    (idle ?r - robot)                 ; a robot does one thing at a time
    (to_visit ?j - job ?p - place) #visit
    (waits_at ?j - job ?p - place)    ; a delivery that is not yet picked up #delivery
    (bound_for ?j - job ?p - place) #delivery
    (carries ?r - robot ?j - job) #delivery
    (released ?j - job)               ; true from the job's earliest time #earliest
    (in_time ?j - job)                ; true until its latest time #latest
    (charger_free ?p - place)         ; a charger serves one robot at a time #charger
    (done ?j - job))
  (:functions
    (weight ?j - job)                 ; the job's load #capacity
    (room ?r - robot)                 ; the load that the robot can still take on #capacity
    (battery ?r - robot)              ; the metres that it can still drive #battery
    (distance ?from ?to - place)      ; comes from the map #battery
    (full_battery) #charger
    (charging_seconds) #charger
    (seconds ?j - job))               ; spent at each of the job's places

  ; mptp finds the path, and puts the drive's real duration in place of this one.
  (:durative-action drive
    :parameters (?r - robot ?from ?to - place)
    :duration (= ?duration 0.001)
    :condition (and
      (at start (>= (battery ?r) (distance ?from ?to))) #battery
      (at start (robot_at ?r ?from)))
    :effect (and
      (at start (decrease (battery ?r) (distance ?from ?to))) #battery
      (at start (not (robot_at ?r ?from)))
      (at end (robot_at ?r ?to))))
 #visit
  (:durative-action visit #visit
    :parameters (?r - robot ?j - job ?p - place) #visit
    :duration (= ?duration (seconds ?j)) #visit
    :condition (and #visit
      (at start (robot_at ?r ?p)) (over all (robot_at ?r ?p)) (at start (idle ?r)) #visit
      (at start (released ?j)) #visit #earliest
      (at end (in_time ?j)) #visit #latest
      (at start (to_visit ?j ?p))) #visit
    :effect (and #visit
      (at start (not (idle ?r))) (at end (idle ?r)) #visit
      (at start (not (to_visit ?j ?p))) (at end (done ?j)))) #visit
 #delivery
  (:durative-action pick #delivery
    :parameters (?r - robot ?j - job ?p - place) #delivery
    :duration (= ?duration (seconds ?j)) #delivery
    :condition (and #delivery
      (at start (robot_at ?r ?p)) (over all (robot_at ?r ?p)) (at start (idle ?r)) #delivery
      (at start (released ?j)) #delivery #earliest
      (at start (>= (room ?r) (weight ?j))) #capacity
      (at start (waits_at ?j ?p))) #delivery
    :effect (and #delivery
      (at start (not (idle ?r))) (at end (idle ?r)) #delivery
      (at start (decrease (room ?r) (weight ?j))) #capacity
      (at start (not (waits_at ?j ?p))) (at end (carries ?r ?j)))) #delivery
 #delivery
  (:durative-action drop #delivery
    :parameters (?r - robot ?j - job ?p - place) #delivery
    :duration (= ?duration (seconds ?j)) #delivery
    :condition (and #delivery
      (at start (robot_at ?r ?p)) (over all (robot_at ?r ?p)) (at start (idle ?r)) #delivery
      (at end (in_time ?j)) #delivery #latest
      (at start (carries ?r ?j)) (at start (bound_for ?j ?p))) #delivery
    :effect (and #delivery
      (at start (not (idle ?r))) (at end (idle ?r)) #delivery
      (at end (increase (room ?r) (weight ?j))) #capacity
      (at start (not (carries ?r ?j))) (at end (done ?j)))) #delivery
 #charger
  (:durative-action charge #charger
    :parameters (?r - robot ?p - place) #charger
    :duration (= ?duration (charging_seconds)) #charger
    :condition (and #charger
      (at start (robot_at ?r ?p)) (over all (robot_at ?r ?p)) (at start (idle ?r)) #charger
      (at start (charger_free ?p))) #charger
    :effect (and #charger
      (at start (not (idle ?r))) (at end (idle ?r)) #charger
      (at start (not (charger_free ?p))) (at end (charger_free ?p)) #charger
      (at end (assign (battery ?r) (full_battery))))) #charger
)
"""

WORDS = frozenset(re.findall(r"(?<=\()[a-z][\w-]*|(?<=-action )\w+|(?<= - )\w+", _TEXT))
"""The names of its types, predicates, functions and actions, and the keywords that it uses."""


def domain_text(features: Collection[str]) -> str:
    """The domain with the lines that these features need."""
    lines = []
    for line in _TEXT.splitlines():
        text, *tags = line.split(" #")
        if all(tag in features for tag in tags):
            lines.append(text + "\n")
    return "".join(lines)


def bridge_names(functions: Collection[str]) -> BridgeNames:
    """The `attachments` for a domain that declares these functions."""
    if LENGTH in functions:
        return BridgeNames(position=POSITION, length=LENGTH)
    return BridgeNames(position=POSITION)
