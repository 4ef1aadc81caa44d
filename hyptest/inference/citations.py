"""The works that a report may cite."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Citation:
    """A published article, with the text that cites it, such as "Wolak (1989)"."""

    in_text: str
    authors: str
    title: str
    journal: str
    pages: str

    def __str__(self) -> str:
        return self.in_text


ALTINISIK = Citation(
    "Altinisik et al. (2021)",
    "Altinisik, Y., C. J. Van Lissa, H. Hoijtink, A. J. Oldehinkel and R. M. Kuiper (2021)",
    "Evaluation of inequality constrained hypotheses using a generalization of the AIC",
    "Psychological Methods",
    "26, 599–621",
)
ANDERSON_RUBIN = Citation(
    "Anderson and Rubin (1949)",
    "Anderson, T. W. and H. Rubin (1949)",
    "Estimation of the parameters of a single equation in a complete system of stochastic equations",
    "Annals of Mathematical Statistics",
    "20, 46–63",
)
ANDREWS = Citation(
    "Andrews (1989)",
    "Andrews, D. W. K. (1989)",
    "Power in econometric applications",
    "Econometrica",
    "57, 1059–1090",
)
BELL_MCCAFFREY = Citation(
    "Bell and McCaffrey (2002)",
    "Bell, R. M. and D. F. McCaffrey (2002)",
    "Bias reduction in standard errors for linear regression with multi-stage samples",
    "Survey Methodology",
    "28, 169–181",
)
BERGER = Citation(
    "Berger (1982)",
    "Berger, R. L. (1982)",
    "Multiparameter hypothesis testing and acceptance sampling",
    "Technometrics",
    "24, 295–300",
)
COX_SHI = Citation(
    "Cox and Shi (2023)",
    "Cox, G. and X. Shi (2023)",
    "Simple adaptive size-exact testing for full-vector and subvector inference in moment inequality models",
    "Review of Economic Studies",
    "90, 201–228",
)
DAGENAIS_DUFOUR = Citation(
    "Dagenais and Dufour (1991)",
    "Dagenais, M. G. and J.-M. Dufour (1991)",
    "Invariance, nonlinear models, and asymptotic tests",
    "Econometrica",
    "59, 1601–1615",
)
DURBIN = Citation(
    "Durbin (1970)",
    "Durbin, J. (1970)",
    "Testing for serial correlation in least-squares regression when some of the regressors are lagged "
    "dependent variables",
    "Econometrica",
    "38, 410–421",
)
DURBIN_WATSON = Citation(
    "Durbin and Watson (1950)",
    "Durbin, J. and G. S. Watson (1950)",
    "Testing for serial correlation in least squares regression: I",
    "Biometrika",
    "37, 409–428",
)
GOURIEROUX_HOLLY_MONFORT = Citation(
    "Gouriéroux, Holly and Monfort (1982)",
    "Gouriéroux, C., A. Holly and A. Monfort (1982)",
    "Likelihood ratio test, Wald test, and Kuhn-Tucker test in linear models with inequality "
    "constraints on the regression parameters",
    "Econometrica",
    "50, 63–80",
)
HANSEN = Citation(
    "Hansen (1982)",
    "Hansen, L. P. (1982)",
    "Large sample properties of generalized method of moments estimators",
    "Econometrica",
    "50, 1029–1054",
)
HAUSMAN = Citation(
    "Hausman (1978)",
    "Hausman, J. A. (1978)",
    "Specification tests in econometrics",
    "Econometrica",
    "46, 1251–1271",
)
KLINE_SANTOS = Citation(
    "Kline and Santos (2012)",
    "Kline, P. and A. Santos (2012)",
    "A score based approach to wild bootstrap inference",
    "Journal of Econometric Methods",
    "1, 23–41",
)
KODDE_PALM = Citation(
    "Kodde and Palm (1986)",
    "Kodde, D. A. and F. C. Palm (1986)",
    "Wald criteria for jointly testing equality and inequality restrictions",
    "Econometrica",
    "54, 1243–1248",
)
NICKELL = Citation(
    "Nickell (1981)",
    "Nickell, S. (1981)",
    "Biases in dynamic models with fixed effects",
    "Econometrica",
    "49, 1417–1426",
)
PERLMAN = Citation(
    "Perlman (1969)",
    "Perlman, M. D. (1969)",
    "One-sided testing problems in multivariate analysis",
    "Annals of Mathematical Statistics",
    "40, 549–567",
)
PUSTEJOVSKY_TIPTON = Citation(
    "Pustejovsky and Tipton (2018)",
    "Pustejovsky, J. E. and E. Tipton (2018)",
    "Small-sample methods for cluster-robust variance estimation and hypothesis testing in fixed effects "
    "models",
    "Journal of Business & Economic Statistics",
    "36, 672–683",
)
ROODMAN = Citation(
    "Roodman et al. (2019)",
    "Roodman, D., M. Ø. Nielsen, J. G. MacKinnon and M. D. Webb (2019)",
    "Fast and wild: Bootstrap inference in Stata using boottest",
    "Stata Journal",
    "19, 4–60",
)
SANDERSON_WINDMEIJER = Citation(
    "Sanderson and Windmeijer (2016)",
    "Sanderson, E. and F. Windmeijer (2016)",
    "A weak instrument F-test in linear IV models with multiple endogenous variables",
    "Journal of Econometrics",
    "190, 212–221",
)
SARGAN = Citation(
    "Sargan (1958)",
    "Sargan, J. D. (1958)",
    "The estimation of economic relationships using instrumental variables",
    "Econometrica",
    "26, 393–415",
)
SELF_MAURITSEN_OHARA = Citation(
    "Self, Mauritsen and O'Hara (1992)",
    "Self, S. G., R. H. Mauritsen and J. O'Hara (1992)",
    "Power calculations for likelihood ratio tests in generalized linear models",
    "Biometrics",
    "48, 31–39",
)
WOLAK = Citation(
    "Wolak (1989)",
    "Wolak, F. A. (1989)",
    "Testing inequality constraints in linear econometric models",
    "Journal of Econometrics",
    "41, 205–235",
)
WOLAK_EXACT = Citation(
    "Wolak (1987)",
    "Wolak, F. A. (1987)",
    "An exact test for multiple inequality and equality constraints in the linear regression model",
    "Journal of the American Statistical Association",
    "82, 782–793",
)
