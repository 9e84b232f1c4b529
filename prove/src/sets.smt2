; A VIPT cache fits its bound if each of its max_cache / ways sets does.
(set-logic ALL)
(declare-const max_cache Int)
(declare-const ways Int)
(assert (and (<= 1 ways) (<= ways max_cache)))
; How many lines set n has, and how many the sets below n have.
(declare-fun occupancy (Int) Int)
(declare-fun lines (Int) Int)
(declare-const n Int)
(assert (>= n 0))
(assert (= (lines n) (ite (= n 0) 0 (+ (lines (- n 1)) (occupancy (- n 1))))))
(assert (<= (occupancy (- n 1)) ways))
(define-fun fit ((n Int)) Bool (=> (>= n 0) (<= (lines n) (* n ways))))

; The first n sets have n * ways lines at most, by induction on n.
(push 1)
(assert (and (fit (- n 1)) (not (fit n))))
; must be unsat
(check-sat)
(pop 1)

(assert (and (fit n) (= n (div max_cache ways))))
(push 1)
(assert (> (lines n) max_cache))
; must be unsat
(check-sat)
(pop 1)

; The assumptions can all hold.
; must be sat
(check-sat)
