; Non-interference over whole runs, from the theorems on single steps. One guest is the observer.
(set-logic ALL)
(declare-sort State 0)
(declare-sort Step 0)    ; a processor, and an action with its operands
(declare-sort Sight 0)   ; an action but for its ma, and the observer's situation
(declare-sort Result 0)
(declare-fun valid (State) Bool)
(declare-fun equivalent (State State) Bool)
(declare-fun next (State Step) State)
(declare-fun result (State Step) Result)
(declare-fun observed (State Step) Bool)
(declare-fun sight (State Step) Sight)

; Proved of the model: equivalence is symmetric and transitive,
(assert (forall ((a State) (b State)) (=> (equivalent a b) (equivalent b a))))
(assert (forall ((a State) (b State) (c State))
  (=> (and (equivalent a b) (equivalent b c)) (equivalent a c))))
; invariance,
(assert (forall ((a State) (x Step)) (=> (valid a) (valid (next a x)))))
; local preservation,
(assert (forall ((a State) (x Step))
  (=> (and (valid a) (not (observed a x))) (equivalent a (next a x)))))
; and step consistency.
(assert (forall ((a State) (b State) (x Step) (y Step))
  (=> (and (valid a) (valid b) (equivalent a b)
           (observed a x) (observed b y) (= (sight a x) (sight b y)))
      (and (= (result a x) (result b y)) (equivalent (next a x) (next b y))))))

; Two runs. Each has its state at time i, its step then, and how many were observed before.
(declare-datatype Run ((left) (right)))
(declare-fun state (Run Int) State)
(declare-fun step (Run Int) Step)
(declare-fun count (Run Int) Int)
(define-fun seen ((r Run) (i Int)) Bool (observed (state r i) (step r i)))
; The observer's k-th step is the same in both: (script k).
(declare-fun script (Int) Sight)
(define-fun follows-script ((r Run) (i Int)) Bool
  (=> (seen r i) (= (sight (state r i) (step r i)) (script (count r i)))))
; What it is to be a run, at time i. It holds at every time; the proof needs it at those named.
(define-fun runs-to ((r Run) (i Int)) Bool
  (and (follows-script r i)
       (ite (= i 0)
            (and (valid (state r 0)) (= (count r 0) 0))
            (and (follows-script r (- i 1))
                 (= (state r i) (next (state r (- i 1)) (step r (- i 1))))
                 (= (count r i) (+ (count r (- i 1)) (ite (seen r (- i 1)) 1 0)))))))
(assert (equivalent (state left 0) (state right 0)))

(declare-const i Int)
(declare-const j Int)
(assert (and (>= i 0) (>= j 0) (runs-to left i) (runs-to right j)))

; The invariant of two times: both states are valid, and equivalent if the observer is as far.
(define-fun invariant ((i Int) (j Int)) Bool
  (=> (and (>= i 0) (>= j 0))
      (and (valid (state left i)) (valid (state right j))
           (>= (count left i) 0) (>= (count right j) 0)
           (=> (= (count left i) (count right j)) (equivalent (state left i) (state right j))))))

; It holds at all times, by induction on i + j.
(push 1)
(assert (and (invariant (- i 1) j) (invariant i (- j 1)) (invariant (- i 1) (- j 1))))
(assert (not (invariant i j)))
; must be unsat
(check-sat)
(pop 1)

; So the observer's k-th step has the same result in both runs.
(assert (and (invariant i j) (seen left i) (seen right j) (= (count left i) (count right j))))
(push 1)
(assert (distinct (result (state left i) (step left i)) (result (state right j) (step right j))))
; must be unsat
(check-sat)
(pop 1)

; The assumptions can all hold, with the runs at different times.
(assert (and (= i 1) (= j 2)))
; must be sat
(check-sat)
